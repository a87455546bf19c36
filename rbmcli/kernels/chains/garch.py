"""The GARCH(1,1) recursion."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.random.noise import fill, new_tile, record
from rbmcli.kernels.random.variates import to_normals


@kernel(fastmath={"contract"})
def advance(
    w: float,
    alpha: float,
    beta: float,
    states: Array,
    first: int,
    steps: int,
    keys: Array,
    points: Array | None,
    trace: Array | None,
) -> None:
    """The chain's `Advance`, once its three parameters are bound."""
    shocks = new_tile(steps, len(keys))
    for done in range(0, steps, len(shocks)):
        count = min(len(shocks), steps - done)
        to_normals(fill(shocks, keys, points, first + done, count, 0))
        for index in range(count):
            for lane in range(len(keys)):
                states[0, lane] = w + (alpha * shocks[index, lane] ** 2 + beta) * states[0, lane]
            record(trace, done + index, states)
