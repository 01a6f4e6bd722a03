"""Experiment files: their text, their meaning and their checks."""
