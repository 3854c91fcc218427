"""The kinds of file that heatflex reads: which columns each needs, and what it makes of them."""
