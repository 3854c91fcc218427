"""Putting the agents on a VOLTTRON, and talking to them as an operator."""
