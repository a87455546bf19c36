"""Reflected Brownian motions."""
