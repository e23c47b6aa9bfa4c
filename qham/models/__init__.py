"""Models, their counters, and the maps between them."""
