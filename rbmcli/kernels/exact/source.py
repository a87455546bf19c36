"""Random inputs, counted as they are drawn: a rejection sampler cannot know its cost otherwise."""

from typing import NamedTuple

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel


class Source(NamedTuple):
    """A generator, and in `drawn[0]` how many numbers it has given."""

    rng: np.random.Generator
    drawn: Array


def new_source(rng: np.random.Generator) -> Source:
    """Start counting at zero."""
    return Source(rng, np.zeros(1, np.int64))


@kernel
def uniform(source: Source) -> float:
    """Draw from [0, 1)."""
    source.drawn[0] += 1
    return source.rng.random()


@kernel
def normal(source: Source) -> float:
    """Draw a standard Gaussian."""
    source.drawn[0] += 1
    return source.rng.standard_normal()
