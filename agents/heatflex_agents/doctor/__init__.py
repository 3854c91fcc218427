"""Finding out whether a platform, a site file and a plant are fit for heatflex."""
