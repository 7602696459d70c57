"""`seisml.apply`: a user's own network or function, over a whole survey."""
