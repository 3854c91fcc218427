"""Stage 2: which rows and columns hold what, and their cells as numbers."""
