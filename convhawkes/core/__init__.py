"""Errors, files, settings and the registry. Nothing here imports torch."""
