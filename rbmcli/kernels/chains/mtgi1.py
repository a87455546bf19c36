"""The work in a queue whose Poisson arrivals have a time-varying rate.

A step takes the work w to `net + max(w, deficit)`: `net` is the work that arrives less its length,
and `deficit` is how far below 0 that balance falls on the way. Neither depends on w, so both are drawn for a
whole tile of cells (a cell is one step of one lane), in rounds of one candidate arrival a cell.
"""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.machine import execute
from rbmcli.kernels.random.noise import fill, key_at, keyed_uniform, new_tile, record
from rbmcli.kernels.random.variates import to_exponentials, to_variates

Formula = tuple[Array, Array, int]
"""The rate's instructions, its registers, and the register that holds its value."""

_ROUNDING = 1e-12


@kernel
def advance(
    bounds: Array,
    length: float,
    formula: Formula,
    service: Array,
    states: Array,
    first: int,
    steps: int,
    keys: Array,
    points: Array | None,
    trace: Array | None,
) -> float:
    """`bounds` holds the least and greatest rate in each step, or in all.

    Returns NaN, or else a time at which the rate was negative.
    """
    lanes = len(keys)
    tile = new_tile(steps, lanes)
    cell_keys, cells = np.empty(tile.size, np.uint64), np.empty((7, tile.size))
    begins, lows, highs, brought, deficits = cells[0], cells[1], cells[2], cells[3], cells[4]
    for done in range(0, steps, len(tile)):
        count = min(len(tile), steps - done)
        for index in range(count):
            step = first + done + index
            row = step if len(bounds) > 1 else 0
            for lane in range(lanes):
                cell = np.uint64(index * lanes + lane)
                cell_keys[cell], begins[cell] = key_at(keys[lane], step), step * length
                lows[cell], highs[cell] = bounds[row, 0], bounds[row, 1]
        gaps = fill(tile, keys, points, first + done, count, 0)
        negative = _arrive(length, formula, service, cell_keys, cells, gaps)
        if not math.isnan(negative):
            return negative
        for index in range(count):
            for lane in range(lanes):
                cell = np.uint64(index * lanes + lane)
                net = brought[cell] - length
                states[0, lane] = max(net + max(states[0, lane], deficits[cell]), 0.0)
            record(trace, done + index, states)
    return math.nan


@kernel
def _arrive(
    length: float, formula: Formula, service: Array, keys: Array, cells: Array, draws: Array
) -> float:
    """Thins candidates drawn at each cell's greatest rate. `draws` holds the uniform for each first gap."""
    begins, lows, highs, brought, deficits, clocks = (
        cells[0],
        cells[1],
        cells[2],
        cells[3],
        cells[4],
        cells[5],
    )
    active, slot = np.empty(len(draws), np.uint32), 1
    for cell in range(len(draws)):
        active[cell], brought[cell], deficits[cell], clocks[cell] = cell, 0.0, 0.0, 0.0
    while True:
        to_exponentials(draws, 1.0)
        count = 0
        for index in range(len(draws)):
            # A clock counts expected candidates, which saves a division for each cell that has no more.
            cell = active[np.uint64(count)] = active[index]
            clocks[cell] += draws[index]
            count += clocks[cell] < highs[cell] * length
        if not count:
            return math.nan
        draws, levels = draws[:count], cells[6, :count]
        _next_uniforms(draws, keys, active, slot)
        to_variates(draws, service)
        _next_uniforms(levels, keys, active, slot + 1)
        for index in range(count):
            cell = active[index]
            time, level = clocks[cell] / highs[cell], levels[index] * highs[cell]
            if level > lows[cell]:
                rate = _rate(formula, begins[cell] + time)
                if not rate >= -_ROUNDING:
                    return begins[cell] + time
                if level > rate:
                    continue
            deficits[cell] = max(deficits[cell], time - brought[cell])
            brought[cell] += draws[index]
        _next_uniforms(draws, keys, active, slot + 2)
        slot += 3


@kernel
def _next_uniforms(values: Array, keys: Array, active: Array, slot: int) -> None:
    for index in range(len(values)):
        values[index] = keyed_uniform(keys[active[index]], 0, slot)


@kernel
def _rate(formula: Formula, time: float) -> float:
    code, registers, output = formula
    registers[0, 0] = time
    execute(code, registers, 1)
    return registers[output, 0]
