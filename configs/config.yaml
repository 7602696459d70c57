# Every setting, with its meaning and default, is declared in a settings.py, and is listed by
# `seisml run task=T --help`. These groups choose among them.
defaults:
  - _self_
  - task: null
  - trainer: default
  - logger: tensorboard
  - callbacks: default
  - preset: default
  - optional recipe: ${task}_${preset}
  - flow: null
  - experiment: null

# What a group leaves out is recorded as null, so that it stays off when a run's config is rerun.
logger:
  tensorboard: null
callbacks:
  early_stopping: null
  images: null
