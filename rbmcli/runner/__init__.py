"""Turns tasks into batches, runs them, journals them and decides when to stop."""
