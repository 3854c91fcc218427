"""The gate: play the current settings and a candidate on the twin, and judge the candidate."""
