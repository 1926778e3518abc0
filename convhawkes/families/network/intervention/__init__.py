"""Where to intervene in a network."""
