"""What has happened to the rock between two surveys: its change of velocity, and the delay."""
