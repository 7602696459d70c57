name: custom
_target_: null  # give your own class
