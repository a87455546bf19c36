"""Estimators for stochastic differential equations."""
