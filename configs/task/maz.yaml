# @package _global_
defaults:
  - /model: uvq

task: maz
