# @package _global_
defaults:
  - /model: som
  - _self_

task: facies
trainer:
  batch_size: 8192  # the classes move once an epoch, so small batches would only cost time
  max_epochs: 40
