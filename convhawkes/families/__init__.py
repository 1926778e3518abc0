"""One folder a model family. None imports another."""
