"""Vectorised normals and exponentials: eight xoshiro256++ generators, then Box-Muller by polynomials.

A uniform has 31 bits, so the normal's tail ends at 6.66 standard deviations and the exponential's at 22.2.
"""

from __future__ import annotations

import math

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import (
    Lanes,
    bits_as_floats,
    bits_as_ints,
    fma,
    lane_function,
    lane_kernel,
    load,
    sqrt,
    store,
    to_floats,
)

SEED_WORDS = 32
"""The generators' state is this many 64-bit words: four for each, laid out word by word."""

State = tuple[Lanes, Lanes, Lanes, Lanes]

_ROOT_HALF_BITS, _ONE_BITS, _EXPONENT_UNIT = 0x3F3504F3, 0x3F800000, 2**23
# Least-squares fits at Chebyshev points to the sine and cosine of x pi / 2 on [-1, 1], good to 5e-8.
_SINE = (1.57079629, -0.6459633583, 0.0796884748, -0.004672220265, 0.0001508171605)
_COSINE = (0.9999999532, -1.233698208, 0.2536507096, -0.02081057138, 0.0008581625433)


@lane_function
def load_state(words: Array) -> State:
    return load(words, 0), load(words, 1), load(words, 2), load(words, 3)


@lane_function
def store_state(words: Array, state: State) -> None:
    store(words, 0, state[0])
    store(words, 1, state[1])
    store(words, 2, state[2])
    store(words, 3, state[3])


@lane_function
def next_words(state: State) -> tuple[State, Lanes]:
    """xoshiro256++, by Blackman and Vigna."""
    a, b, c, d = state
    total = a + d
    words = ((total << 23) | (total >> 41)) + a
    c, d = c ^ a, d ^ b
    return (a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)), words


@lane_function
def twice_exponential(words: Lanes) -> Lanes:
    """`-2 log(u)`, by the series for the inverse hyperbolic tangent about the nearest power of 2."""
    uniform = fma(to_floats(bits_as_ints(words) & 0x7FFFFFFF), 2.0**-31, 2.0**-32)
    exponent = (bits_as_ints(uniform) - _ROOT_HALF_BITS) & -_EXPONENT_UNIT
    power = bits_as_floats(exponent + _ONE_BITS)
    z = (power - uniform) / (power + uniform)
    q = z * z
    series = fma(fma(fma(q, 4 / 7, 4 / 5), q, 4 / 3), q, 4.0)
    return fma(to_floats(exponent), -2 * math.log(2) / _EXPONENT_UNIT, z * series)


@lane_function
def _polynomial(q: Lanes, c: tuple[float, ...]) -> Lanes:
    return fma(fma(fma(fma(q, c[4], c[3]), q, c[2]), q, c[1]), q, c[0])


@lane_function
def on_circle(radius: Lanes, words: Lanes) -> tuple[Lanes, Lanes]:
    """The high bits give an angle on half the circle, and the lowest bit chooses the half."""
    bits = bits_as_ints(words)
    angle = to_floats(bits) * 2.0**-31
    signed = bits_as_floats(bits_as_ints(radius) ^ (bits << 31))
    q = angle * angle
    return signed * (angle * _polynomial(q, _SINE)), signed * _polynomial(q, _COSINE)


@lane_function
def _fill_words(words: Array, out: Array, rows: int) -> None:
    """On its own, since the state takes half of the sixteen 256-bit registers."""
    state = load_state(words)
    for row in range(rows):
        state, bits = next_words(state)
        store(out, row, bits_as_floats(bits))
    store_state(words, state)


@lane_function
def start_normals(words: Array, out: Array, rows: int) -> None:
    """Most of the work on an even number of rows, which `finish_normals` completes in pairs.

    Short loops keep more work in flight than one long one, whose every step waits on the last.
    """
    pairs = (rows + 1) >> 1
    _fill_words(words, out, 2 * pairs)
    for pair in range(pairs):
        store(out, 2 * pair, twice_exponential(load(out, 2 * pair)))


@lane_function
def finish_normals(started: Array, row: int) -> tuple[Lanes, Lanes]:
    return on_circle(sqrt(load(started, row)), load(started, row + 1))


@lane_function
def fill_normals(words: Array, out: Array, rows: int) -> None:
    """Fills an even number of rows, so `out` needs one to spare."""
    start_normals(words, out, rows)
    for row in range(0, rows, 2):
        first, second = finish_normals(out, row)
        store(out, row, first)
        store(out, row + 1, second)


@lane_function
def fill_twice_exponentials(words: Array, out: Array, rows: int) -> None:
    _fill_words(words, out, rows)
    for row in range(rows):
        store(out, row, twice_exponential(load(out, row)))


@lane_kernel
def draw(words: Array, normals: Array, exponentials: Array, repeats: int) -> None:
    """The generator on its own, drawing as a step does. `exponentials` gets twice each; it may be empty."""
    for _ in range(repeats):
        fill_normals(words, normals, len(normals))
        fill_twice_exponentials(words, exponentials, len(exponentials))
