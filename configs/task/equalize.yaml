# @package _global_
defaults:
  - /model: tcn
  - _self_

task: equalize
trainer:
  batch_size: 32
  learning_rate: 0.003
  max_epochs: 15
