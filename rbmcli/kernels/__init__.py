"""Compiled code over plain arrays. It imports nothing from the rest of the package."""
