"""One workflow a task, and what they share. Importing this package does not import torch."""
