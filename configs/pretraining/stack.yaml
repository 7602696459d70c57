# Trains seisml/models/weights/stack.pt from generated surveys alone:
#   python -m seisml.training.pretraining out=stack.pt
out: stack.pt
seed: 0
surveys: 2400
held_out: 100
cells: 2500  # drawn from each survey
workers: 2  # processes that generate the surveys
batch_size: 1536
learning_rate: 0.006
trainer:
  max_steps: 8000
  gradient_clip_val: 1.0
  accelerator: auto
  devices: 1
