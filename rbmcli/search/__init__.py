"""Finds the cheapest plan that meets some requirements, by simulating candidates."""
