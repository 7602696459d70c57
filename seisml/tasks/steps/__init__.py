"""The steps that `enhance`, `merge` and `demultiple` chain."""
