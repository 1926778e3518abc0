"""Statistics that several families use: distributions, delays, drift and uncertainty."""
