"""Helpers for matplotlib figures and maps, and for HTML reports and interactive maps."""
