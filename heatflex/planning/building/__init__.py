"""The slow plan that stores heat in the building, above bidder and dispatcher."""
