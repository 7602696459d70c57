# @package _global_
# The Kirchhoff flow of Li et al., for task=merge with a file of gathers for each survey. Set
# radon.moveout, radon.cut and q.value. They took the dips from their RTM image, with guide=.
prepare: [demultiple, align, stack]
steps: [q, bandwidth, smooth]
denoise:
  radius: 0
