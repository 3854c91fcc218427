"""Stage 3: when each row was logged, and for how long it holds."""
