"""The Trainer of a run: callbacks, loggers and checkpoints."""
