"""What each task's report says and shows.

A report reads the results of stages, and imports their types for annotations only.
"""
