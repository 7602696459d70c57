# @package _global_
stack:
  method: classical
