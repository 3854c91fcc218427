"""The adaptive policy: a stochastic dynamic program on the site's own uncertainty."""
