# @package _global_
defaults:
  - /model: tcn
  - _self_

task: offsets
# A gain, a static or a filter for each trace would take lateral AVO for an error.
stages: [phase, position, wavelet, wiener]
# Filtering one stack's neighbours would soften its faults and not the target's: false AVO.
wiener:
  neighbours: false
tcn:
  attributes: [time_ramp]
mlp:
  attributes: [time_ramp]
finetune:
  steps: 0
trainer:
  batch_size: 32
  learning_rate: 0.003
  max_epochs: 15
