"""The agents' ways to the plant and to the grid operator."""
