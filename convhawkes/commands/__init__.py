"""One module a verb: validated settings in, files out."""
