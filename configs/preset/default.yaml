# @package _global_
# The best that we can measure.
preset: default
