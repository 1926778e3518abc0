"""A model joined to its data, in the terms of the user's file: what `load` returns."""
