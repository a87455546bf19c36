"""Finite chains, against their stationary vectors."""

import numpy as np

from experiments.coverage.harness import Case
from rbmcli.arrays import Array


def random_chain(size: int, seed: int) -> Array:
    """Sparse, and irreducible because it holds a cycle through every state."""
    rng = np.random.default_rng(seed)
    weights = rng.random((size, size)) * (rng.random((size, size)) < 0.3) + np.roll(np.eye(size), 1, axis=1)
    return weights / weights.sum(axis=1, keepdims=True)


def queue(size: int, up: float) -> Array:
    """A monotone walk that holds at its ends."""
    matrix = up * np.eye(size, k=1) + (1 - up) * np.eye(size, k=-1)
    return matrix + np.diag(1 - matrix.sum(axis=1))


def ehrenfest(balls: int) -> Array:
    """Of period 2."""
    return np.diag(np.arange(balls, 0, -1) / balls, 1) + np.diag(np.arange(1, balls + 1) / balls, -1)


CASES = [
    Case(
        name,
        {
            "model": {"kind": "markov", "transition": matrix.tolist()},
            "measures": ["y", "y == 1", "y > 4"],
            "estimators": ["cftp", "regenerative"],
            "tolerance": "10%",
        },
    )
    for name, matrix in {
        "random chain": random_chain(12, seed=1),
        "finite queue": queue(10, up=0.4),
        "periodic chain": ehrenfest(5),
    }.items()
]
