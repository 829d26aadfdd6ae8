"""Risk-averse optimisation across sites that keep their data."""
