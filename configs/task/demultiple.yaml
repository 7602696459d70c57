# @package _global_
task: demultiple
