"""Stage 1: from a file to rows of text cells under a header."""
