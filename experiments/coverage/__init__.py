"""How often the intervals hold the truth. Run with `make coverage`."""
