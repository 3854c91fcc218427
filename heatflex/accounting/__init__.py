"""Delivery, score, comfort and bill, for a site, a pool and telemetry alike."""
