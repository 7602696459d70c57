"""Training data: where to sample a survey, and the windows cut there."""
