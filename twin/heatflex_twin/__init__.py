"""The digital twin: physics of heat pump and tank, and their state from the sensors."""
