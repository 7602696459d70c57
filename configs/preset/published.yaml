# @package _global_
# The paper's recipe, from recipe/<task>_published.yaml.
preset: published
