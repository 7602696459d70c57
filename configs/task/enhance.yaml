# @package _global_
task: enhance
