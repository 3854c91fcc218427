"""Level 3: tracking the signal, and keeping the tank in its band between two plans."""
