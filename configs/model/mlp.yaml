name: mlp
_target_: seisml.models.window_mlp.WindowMLP
