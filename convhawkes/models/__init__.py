"""Plain torch modules, one family a folder, with no input or output."""
