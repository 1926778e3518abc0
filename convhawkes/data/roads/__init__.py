"""From a street map to cells and the travel times between them."""
