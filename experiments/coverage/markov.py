"""Finite chains, against powers of their matrices."""

import numpy as np
from scipy.linalg import block_diag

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


def _lopsided_chain(rng: np.random.Generator, size: int) -> Array:
    """Its chances span four orders of magnitude, so that some states are rare."""
    weights = random_chain(size, rng.integers(2**32)) * 10 ** rng.uniform(-4, 0, (size, size))
    return weights / weights.sum(axis=1, keepdims=True)


def _long_run(matrix: Array, start: int) -> Array:
    power = (matrix + np.eye(len(matrix))) / 2
    for _ in range(80):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return power[start]


def _costs(rng: np.random.Generator, law: Array) -> tuple[Array, str]:
    """They span many magnitudes. A rare state costs more, up to what leaves the variance affordable."""
    costs = 10 ** rng.uniform(-1, 0.5, len(law)) * np.maximum(law, 1e-12) ** -rng.uniform(0.2, 0.6)
    costs = np.minimum(costs, 10 / np.sqrt(np.maximum(law, 1e-12))) * 10 ** rng.uniform(-3, 3)
    return costs, " + ".join(f"{value!r} * (y == {state + 1})" for state, value in enumerate(costs.tolist()))


def _costed(name: str, rng: np.random.Generator, matrix: Array, start: int, time: int | None) -> Case:
    law = _long_run(matrix, start) if time is None else np.linalg.matrix_power(matrix, time)[start]
    costs, cost = _costs(rng, law)
    spec = {
        "model": {"kind": "markov", "transition": matrix.tolist(), "start": start + 1},
        "time": time or "steady",
        "measures": {"cost": cost, "state": "y"},
    }
    return Case(name, spec, {"cost": law @ costs, "state": law @ np.arange(1, len(law) + 1)})


def costly_states(rng: np.random.Generator) -> Case:
    size, time = int(rng.integers(3, 12)), int(rng.integers(2, 30)) if rng.random() < 0.3 else None
    return _costed(f"{size} states, time {time or 'steady'}", rng, _lopsided_chain(rng, size), 0, time)


def absorbing_states(rng: np.random.Generator) -> Case:
    """Transient states leak, at rates that span six magnitudes, into up to three closed classes."""
    closed = [_lopsided_chain(rng, size) for size in rng.integers(1, 4, rng.integers(1, 4))]
    count = int(rng.integers(1, 5))
    matrix = block_diag(_lopsided_chain(rng, count), *closed)
    matrix[:count, count:] = 10 ** rng.uniform(-6, 0) * rng.random((count, len(matrix) - count)) ** 4
    order = rng.permutation(len(matrix))
    matrix = (matrix / matrix.sum(axis=1, keepdims=True))[np.ix_(order, order)]
    name = f"{count} transient states and {len(closed)} closed classes"
    return _costed(name, rng, matrix, int(order.argmin()), None)


def costly_paths(rng: np.random.Generator) -> Case:
    """A total of costs, and the first visit to a state, by the chain that stops there."""
    size, time = int(rng.integers(3, 9)), int(rng.integers(10, 40))
    matrix = _lopsided_chain(rng, size)
    visits = sum(np.linalg.matrix_power(matrix, step)[0] for step in range(time))
    costs, cost = _costs(rng, visits / time)
    goal = 1 + int(visits[1:].argmax())
    avoiding = matrix * (np.arange(size) != goal)
    passage = sum(np.linalg.matrix_power(avoiding, step)[0].sum() for step in range(time))
    measures = {"total": f"integral({cost})", "passage": f"first(y == {goal + 1})"}
    spec = {"model": {"kind": "markov", "transition": matrix.tolist()}, "time": time, "measures": measures}
    return Case(f"{size} states to step {time}", spec, {"total": visits @ costs, "passage": passage})


GENERATORS = [costly_states, absorbing_states, costly_paths]
