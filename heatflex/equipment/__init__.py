"""What a plant can do: its operating range, switching rules, band and thermostat."""
