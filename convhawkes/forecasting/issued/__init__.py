"""A forecast's folder, read back as it was issued, and scored on what then happened."""
