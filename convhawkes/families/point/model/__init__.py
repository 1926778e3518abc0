"""Each model holds its parameters and its likelihood, and assembles a Process from them."""
