"""Plain torch modules, one family a file, with no input or output."""
