# @package _global_
task: merge
