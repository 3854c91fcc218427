"""Frequency reserves from a heat pump with a buffer tank."""
