"""One run, from its settings to its published folder."""
