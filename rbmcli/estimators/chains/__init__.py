"""Estimators for Markov chains."""
