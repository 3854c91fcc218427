"""A simulated plant and its PLC, served on loopback."""
