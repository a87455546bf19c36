"""A second way to couple paths, for a chain whose shared inputs keep them apart.

A switch written as `if u < p: mode = 1 - mode` flips both of two paths at once, so paths in different modes
never meet. They do if they draw independently until they agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.chains.base import Chain

# Steps between looks at the modes: enough that the calls from Python cost little.
_BLOCK = 256
# A mode takes at most so many whole values, and is judged once it has moved in so many pairs that differed.
_MOST_MODES, _LEAST_MOVES = 64, 5


def locked_apart(before: tuple[Array, Array], after: tuple[Array, Array]) -> list[int]:
    """The rows that are modes, and that moved in pairs of coupled paths without ever joining one."""
    apart = before[0] != before[1]
    moves = (apart & (after[0] != before[0])).sum(axis=1)
    joined = (apart & (after[0] == after[1])).any(axis=1)
    suspects = np.flatnonzero((moves >= _LEAST_MOVES) & ~joined & (after[0] % 1 == 0).all(axis=1))
    return [int(row) for row in suspects if len(np.unique(after[0][row])) <= _MOST_MODES]


def independent_while_apart(chain: Chain, modes: Sequence[int]) -> Chain:
    """The same chain, on inputs that also depend on the rows `modes` as they were when a block began.

    Each path alone still meets independent inputs. A further row of the state remembers the modes.
    """
    if not modes:
        return chain
    # With these weights, different modes give different sums.
    weights = np.random.default_rng(0).random(len(modes))[:, None]

    def advance(
        states: Array, first: int, steps: int, keys: Array, points: Array | None, trace: Array | None
    ) -> None:
        if trace is not None:  # A traced path is coupled with no other.
            return chain.advance(states[:-1], first, steps, keys, points, trace)
        step, end = first, first + steps
        while step < end:
            if step % _BLOCK == 0:
                states[-1] = (weights * states[list(modes)]).sum(axis=0) + 0.0
            count = min(_BLOCK - step % _BLOCK, end - step)
            chain.advance(states[:-1], step, count, keys ^ states[-1].view(np.uint64), points, None)
            step += count
        return None

    return replace(chain, start=np.append(chain.start, 0.0), advance=advance)
