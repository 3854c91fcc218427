"""A site's side of a pool: it announces what it will draw, and takes the pool's orders."""
