"""Counts by district, and what is known of the districts and of the links between them."""
