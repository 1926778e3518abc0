"""Hawkes models of counts by cell and bin, which spread along roads."""
