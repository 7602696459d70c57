name: wiener
_target_: null  # no network
