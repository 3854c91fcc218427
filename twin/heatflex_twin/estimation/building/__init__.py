"""Learning the building: live from what offsets do to its heat, and from a log of its rooms."""
