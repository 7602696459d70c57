# @package _global_
# The filter of Huck et al., "Neural-network based multi-azimuth processing".
dips:
  radius: 2
  background: 5
median:
  radius: 2
