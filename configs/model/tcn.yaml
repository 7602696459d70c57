name: tcn
_target_: seisml.models.tcn.TemporalConvolutionalNetwork
