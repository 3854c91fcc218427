"""The plant's state and parameters, estimated from its sensors."""
