"""The physics of heat pump, tank and building, and the sensors on them."""
