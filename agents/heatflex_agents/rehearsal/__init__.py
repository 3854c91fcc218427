"""`heatflex up`: the agents on a private VOLTTRON, against the twin."""
