"""One module a command. Each has `register(app)` and imports heavy parts only when it runs."""
