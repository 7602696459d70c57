# @package _global_
# Zakhem, Canning and Litvin, "4-D cross-equalization and offset equalization using a Neural
# Networks approach".
stages: []
holdout:
  judge: false
model:
  name: mlp
  residual: false
  loss: mse
  windows: 1000
mlp:
  attributes: [envelope, weighted_phase]
trainer:
  batch_size: 8
  learning_rate: 0.01
  max_epochs: 40
  patience: 8
