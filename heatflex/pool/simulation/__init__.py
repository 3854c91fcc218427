"""A pool of simulated sites."""
