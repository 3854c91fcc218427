"""The `heatflex` command."""
