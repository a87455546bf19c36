"""Ranking and resampling the walkers of weighted ensembles."""
