"""The point-process models: each holds parameters, and assembles a Process from them."""
