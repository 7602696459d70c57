# @package _global_
# A short training with no pictures, to try out paths and windows before a long run.
pictures: false
trainer:
  max_epochs: 2
