"""Many sites as one offer. The simulation and the live agent share all that is here."""
