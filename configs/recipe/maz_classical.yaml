# @package _global_
segments: false
median:
  radius: 0
stack:
  method: classical
