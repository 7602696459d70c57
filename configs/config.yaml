# Every setting, with its meaning and default, is declared in the task's settings.py, and is listed
# by `seisml run task=T --help`. These groups choose among them.
defaults:
  - task: null
  - trainer: default
  - preset: default
  - optional recipe: ${task}_${preset}
  - flow: null
  - _self_
