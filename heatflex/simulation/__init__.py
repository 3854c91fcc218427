"""The closed loop, and the plants that it can play."""
