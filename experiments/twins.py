"""Plain NumPy versions of the lane kernels, for the tests to compare with and the benchmarks to time."""

from __future__ import annotations

import numpy as np


def xoshiro(state: np.ndarray) -> np.ndarray:
    """One xoshiro256++ word from each column of `state`, of shape (4, generators), which it advances."""
    a, b, c, d = state
    total = a + d
    words = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
    shifted = b << np.uint64(17)
    c ^= a
    d ^= b
    b ^= c
    a ^= d
    c ^= shifted
    d[:] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return words


def exponentials(state: np.ndarray, rows: int) -> np.ndarray:
    bits = np.array([xoshiro(state).view(np.int32) for _ in range(rows)])
    return -np.log(((bits & 0x7FFFFFFF) + 0.5) / 2**31)


def normals(state: np.ndarray, rows: int) -> np.ndarray:
    out = []
    for _ in range(0, rows, 2):
        radius, bits = np.sqrt(2 * exponentials(state, 1)[0]), xoshiro(state).view(np.int32)
        signed, angle = np.where(bits & 1, -radius, radius), bits * (np.pi / 2**32)
        out += [signed * np.sin(angle), signed * np.cos(angle)]
    return np.array(out[:rows])


def project(reflection: np.ndarray, free: np.ndarray) -> np.ndarray:
    """One path's step, by the growing active set of the slides of Blanchet, Chen, Glynn and Si."""
    state, active = free, np.zeros(len(free), dtype=bool)
    while (state[~active] < 0).any():
        active |= state < 0
        push = np.linalg.solve(reflection[np.ix_(active, active)], -free[active])
        state = free + reflection[:, active] @ push
    return np.where(active, 0.0, state)


def bridge(
    reflection: np.ndarray, state: np.ndarray, increment: np.ndarray, spread: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The bridge step for paths in columns, by plain fixed-point iteration."""
    others, push = np.eye(len(state)) - reflection, np.zeros_like(state)
    while True:
        net = increment - others @ push
        lowest = (net - np.sqrt(net**2 + spread)) / 2
        push, before = np.maximum(-state - lowest, 0), push
        if np.all(push - before <= 1e-14 * push):
            return state + net + push - np.maximum(state + net - lowest - upper, 0)


def walk(drift, root, reflection, step: float, steps: int, rng: np.random.Generator) -> np.ndarray:
    """The paper's scheme as its text gives it, for one path from zero."""
    state = np.zeros(len(drift))
    for increment in drift * step + np.sqrt(step) * rng.standard_normal((steps, len(drift))) @ root.T:
        state = project(reflection, state + increment)
    return state
