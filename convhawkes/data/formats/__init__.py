"""File formats: each is read into a `Sheet` of cells, which `tables` wraps for the readers."""
