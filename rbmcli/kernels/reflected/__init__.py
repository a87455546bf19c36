"""Reflected Brownian motion stepped in SIMD lanes. A state has shape (dim, LANES)."""
