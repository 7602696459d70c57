# @package _global_
# Huck, de Groot, Manning and Rietveld, "Neural-network based multi-azimuth processing".
gain:
  power: 1.25
dips:
  radius: 2
  background: 5
median:
  radius: 2
reference: all
align:
  passes: 1
  strength: 1.0
  stepout: 10  # the paper says "large"
attribute:
  kind: similarity
model:
  classes: 10
stack:
  source: prepared
  rejection: 0.9
denoise:
  radius: 0
