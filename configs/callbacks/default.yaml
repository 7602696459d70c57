early_stopping:
  _target_: seisml.training.callbacks.RelativeEarlyStopping  # waits for trainer.patience epochs
images:
  _target_: seisml.training.images.ModelImages
