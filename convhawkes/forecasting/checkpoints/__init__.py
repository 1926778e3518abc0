"""Saving and loading a fitted model, in this release's format and in earlier ones."""
