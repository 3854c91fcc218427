"""Runs on the twin, and how their results are counted."""
