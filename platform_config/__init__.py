"""Reference configuration that ships with the package."""
