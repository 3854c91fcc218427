"""The edges: the plant over OPC-UA, and the weather."""
