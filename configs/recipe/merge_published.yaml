# @package _global_
# Li et al., "Post-migration image optimization of multi-azimuth legacy data in Central Santos Basin".
stack:
  method: semblance
semblance:
  follow: flat
  power: 1
denoise:
  radius: 0
