"""The list of future events, as a tournament tree that finds the earliest with no branch to mispredict.

A leaf is a timer's time as an integer, with the timer's position in its lowest bits. So the winner of each
match is a plain minimum, and the root says which timer is next.
"""

from __future__ import annotations

import math

import numpy as np

from rbmcli.kernels.networks.compiling import inlined
from rbmcli.kernels.networks.engine import Engine
from rbmcli.kernels.networks.records import FREE

# Events at the same time go by rank: first what follows at once from another event, then changes of shift,
# services (those downstream first), patience, and last arrivals. A rank is wide enough to absorb rounding.
AT_ONCE, SHIFT_RANK, SERVICE_RANK, RANK_WIDTH = 0, 1, 2, 4


@inlined
def replay(e: Engine, slot: int, rank: int) -> None:
    """Brings the tree up to date with one timer."""
    bits = e.clock[0].slot_bits
    key = (((np.float64(e.timers[slot].time).view(np.int64) >> bits) + RANK_WIDTH * rank) << bits) | slot
    node = slot + (1 << bits)
    e.tree[node] = key
    for _ in range(bits):
        key = min(key, e.tree[node ^ 1])
        node >>= 1
        e.tree[node] = key


@inlined
def earliest(e: Engine) -> int:
    return e.tree[1] & ((1 << e.clock[0].slot_bits) - 1)


@inlined
def set_timer(e: Engine, time: float, kind: int, owner: int, rank: int) -> int:
    clock = e.clock[0]
    slot = clock.free_timer
    timer = e.timers[slot]
    clock.free_timer, clock.spare_timers = timer.owner, clock.spare_timers - 1
    timer.time, timer.kind, timer.owner = time, kind, owner
    replay(e, slot, rank)
    return slot


@inlined
def release(e: Engine, slot: int) -> None:
    """Frees a timer but leaves the tree as it is, since the next timer to be set will take its place."""
    clock, timer = e.clock[0], e.timers[slot]
    timer.time, timer.kind, timer.owner = math.inf, FREE, clock.free_timer
    clock.free_timer, clock.spare_timers = slot, clock.spare_timers + 1


@inlined
def cancel(e: Engine, slot: int) -> None:
    release(e, slot)
    replay(e, slot, AT_ONCE)
