"""Stage 4: from logged numbers to measurements in their own units."""
