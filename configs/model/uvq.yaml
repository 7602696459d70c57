name: uvq
_target_: seisml.models.uvq.VectorQuantizer
