# @package _global_
# For seisml.apply, which is given its network in Python.
task: apply
