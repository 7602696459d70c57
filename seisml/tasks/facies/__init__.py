"""`task=facies`: waveform classification after Priezzhev and Manral."""
