# @package _global_
# Huck, de Groot, Manning and Rietveld, "Neural-network based multi-azimuth processing".
gain:
  power: 1.25
dips:
  radius: 2
  background: 5
  steering: full
median:
  radius: 2
reference: all
align:
  method: picks
  passes: 3  # each against the restacked mean, which the first pass leaves blurred
  strength: 1.0
attribute:
  kind: similarity
  radius: 2
model:
  classes: 10
stack:
  method: segments
  source: prepared
  rejection: 0.9
denoise:
  radius: 0
