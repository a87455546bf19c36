"""Estimators for reflected Brownian motion."""
