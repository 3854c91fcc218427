"""What every agent stands on: bus, topics, clock, settings, state and workers."""
