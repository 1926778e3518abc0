"""Simulated futures of a point process, and their exact means."""
