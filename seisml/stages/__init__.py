"""The passes over a survey that tasks are built from, each with the settings that it reads."""
