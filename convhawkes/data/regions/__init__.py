"""Polygons and places: the study region, the areas of nodes, coasts and towns."""
