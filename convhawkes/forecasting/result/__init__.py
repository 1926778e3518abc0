"""A forecast, and what it is made from. Start with `futures`, then `forecast`."""
