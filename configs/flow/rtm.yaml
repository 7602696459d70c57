# @package _global_
# The RTM flow of Li et al., for task=merge with a list of image partitions for each survey. Set
# q.value. Their zones are selective.horizons=[top_salt,base_salt] selective.strength=[0,1,0.5].
prepare: [align, stack]
steps: [selective_stack, q, bandwidth]
denoise:
  radius: 0
