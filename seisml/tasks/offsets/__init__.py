"""`task=offsets`: angle stacks or offsets matched to a target."""
