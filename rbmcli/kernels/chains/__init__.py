"""Steps of Markov chains, applied to many paths at once."""
