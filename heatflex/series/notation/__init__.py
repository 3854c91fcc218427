"""How a single cell is written: numbers, units, money and timestamps."""
