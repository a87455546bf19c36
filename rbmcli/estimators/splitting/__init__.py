"""Far tails by weighted ensembles, for any family of models that can copy its state."""
