# @package _global_
# The best that we can measure with no network, from recipe/<task>_classical.yaml.
preset: classical
