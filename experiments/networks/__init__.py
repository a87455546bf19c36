"""Networks beside their peers: Ciw, small Markov chains, the Brownian model and the QNA formulas."""
