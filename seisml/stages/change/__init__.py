"""The 4D change without its noise, the probability of it, and the bodies that it forms."""
