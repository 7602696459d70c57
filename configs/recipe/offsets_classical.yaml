# @package _global_
model:
  name: wiener
