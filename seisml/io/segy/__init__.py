"""SEG-Y and Seismic Unix: reading, matching several files, and writing."""
