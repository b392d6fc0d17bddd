"""What a sensor does to a particle: how it shares, varies and displaces the charge."""
