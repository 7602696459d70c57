# @package _global_
# Priezzhev and Manral, "3D Seismic waveform classification".
neighbours: false
