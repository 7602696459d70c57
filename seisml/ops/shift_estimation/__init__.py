"""Estimators of the vertical shifts between images of one earth.

A shift is in samples, and is positive where the moving image is late. It is given at the nodes of
`ops.nodes`, for each trace or for square bins of traces. `ops.shifts.apply_shifts` removes it.

Every estimator takes its picks, and its filling between them, from `picking`, and smooths them
with `smoothing`. They differ in what they compare:

- `pairs`: several stacks, with their mean or with each other.
- `joint`: several noisy stacks, all at once, by Gauss-Newton steps from the picks.
- `time_lapse`: a monitor with its base, to a fraction of a sample.
- `semiglobal`: the same two, to choose the cycle from the traces around.
- `continuation`: carries the shifts of surveys that overlap in part on past their edges.
"""
