"""`task=maz`: multi-azimuth stacking after Huck, de Groot, Manning and Rietveld."""
