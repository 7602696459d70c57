# @package _global_
# model=tcn: Alali, Smith, Nivlet, Bakulin and Alkhalifah, "Time-lapse seismic cross-equalization
# using temporal convolutional networks". Their field test had tcn.layers=7 model.subwindow=200.
# model=mlp: Zakhem, Canning and Litvin, "4-D cross-equalization and offset equalization using a
# Neural Networks approach".
stages: []
holdout:
  share: null
  guard: 0
  judge: false
model:
  residual: false
  loss: mse
  windows: 1000
  subwindow: 100
  overlap: 0.8
tcn:
  layers: 5
  channels: 16
  kernel: 2
  causal: true
  attributes: []
mlp:
  attributes: [envelope, weighted_phase, time]
finetune:
  steps: 40
trainer:
  batch_size: 8
  learning_rate: 0.01
  max_epochs: 40
  patience: 8
