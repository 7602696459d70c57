"""SEG-Y, horizons and survey geometry. Nothing here imports torch."""
