"""The models that a program can build. Each has the keys of its `kind` in a spec, and is checked when run."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from datetime import timedelta
from os import PathLike
from typing import Any, ClassVar, Literal, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike


class Sparse(Protocol):
    """A sparse matrix or array of SciPy's."""

    def toarray(self) -> Any: ...


File: TypeAlias = str | PathLike[str]
Vector: TypeAlias = ArrayLike | File
Matrix: TypeAlias = ArrayLike | Sparse | File
Table: TypeAlias = Sequence[Mapping[str, Any]] | pd.DataFrame | File
Formula: TypeAlias = str | float
Limits: TypeAlias = ArrayLike | Sequence[float | str | None]
Wall: TypeAlias = Literal["reflect", "absorb"]


# Models compare by identity, because arrays have no single truth value.
@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    kind: ClassVar[str]


def keys_of(model: Model) -> dict[str, Any]:
    """The `model` mapping of a spec. Arrays are shared, and what is None is left to its default."""
    given = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return {"kind": model.kind} | {key: value for key, value in given.items() if value is not None}


@dataclasses.dataclass(frozen=True, eq=False)
class RBM(Model):
    """Reflected Brownian motion in the orthant: Y = start + X + reflection @ L.

    A vector or a matrix may be a list, a NumPy array, a SciPy sparse matrix, a pandas Series or DataFrame,
    or the path of a .csv, .xlsx or .npy file.

    Args:
        drift: The drift of the Brownian motion X: a vector, or one number for every coordinate.
        covariance: The covariance of X per unit of time. The default is the identity.
        reflection: An M-matrix, whose column j pushes on face j. The default is the identity.
        start: The state at time 0. The default is 0.
        upper: Finite buffers: what would pass a coordinate's limit is lost. A list may hold "unlimited".
        dim: The number of coordinates, where nothing else gives it.

    Example:
        >>> tandem = rbmcli.RBM(drift=np.array([-1, 0]), reflection=np.array([[1, 0], [-1, 1]]))
        >>> rbmcli.simulate(tandem, measures="y1", seed=1).estimates["estimate"].round(1).item()
        0.5
    """

    kind: ClassVar[str] = "rbm"
    drift: Vector
    covariance: Matrix | None = None
    reflection: Matrix | None = None
    start: Vector | None = None
    upper: Limits | File | None = None
    dim: int | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Symmetric(Model):
    """Reflected Brownian motion with drift -1, unit variances and interchangeable coordinates.

    Args:
        dim: The number of coordinates.
        beta: Sets r = (1 - beta) / (dim - 1) and rho = -r. The default is 0.8.
        r: Every entry off the diagonal of the reflection matrix is -r. Give it with `rho`, instead of `beta`.
        rho: The correlation of any two coordinates.

    Example:
        >>> result = rbmcli.simulate(rbmcli.Symmetric(dim=10), measures="mean(y)", seed=1)
        >>> result.estimates["estimate"].round(1).item()
        0.4
    """

    kind: ClassVar[str] = "symmetric"
    dim: int
    beta: float | None = None
    r: float | None = None
    rho: float | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Network(Model):
    """A network of queues.

    A table may be a list of mappings, a DataFrame, or the path of a .csv or .xlsx file. A time or a rate
    may have a unit, as "5 min", "12/h" and a Timedelta do. An `arrival_rate` or a number of `servers` that
    changes may be a mapping, a Series or a table, from times to values.

    Args:
        stations: A table with a row for each station. It needs a `name`, and `service_mean` or a
            distribution as `service`. It may have `servers`, `arrival_rate`, `to`, `capacity`,
            `discipline`, `patience` and the other keys of a station.
        classes: The kinds of job: mappings that each have a `route`, or a table with a row for each step.
            Without it there is one class, which follows the stations' `arrival_rate` and `to`.
        period: The time after which schedules of arrivals and servers repeat.

    Example:
        >>> desk = rbmcli.Network([{"name": "desk", "arrival_rate": 0.5, "service_mean": 1}])
        >>> rbmcli.simulate(desk, measures="wait", seed=1).estimates["estimate"].round(1).item()
        1.0
    """

    kind: ClassVar[str] = "network"
    stations: Table
    classes: Table | None = None
    period: float | str | timedelta | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class SDE(Model):
    """A diffusion: dY = drift dt + volatility dW.

    Args:
        drift: A formula in `y` and the time `t`, or a list of formulas in `y1`..`yd`, one per coordinate.
        volatility: A formula; a list, with a Brownian motion per coordinate; or rows, with a column per
            motion.
        start: The state at time 0. The default is 0.
        params: Named numbers, for use in the formulas and the measures.
        lower: A wall that the path cannot go below: a number, or a list with None where there is no wall.
        upper: A wall that the path cannot go above, written in the same way.
        walls: "reflect", the default, pushes a path back at a wall, and "absorb" freezes it there. A list
            has one for each coordinate.

    Example:
        >>> stock = rbmcli.SDE("r * y", "0.2 * y", start=1, params={"r": 0.1})
        >>> rbmcli.simulate(stock, time=1, seed=1).estimates["estimate"].round(1).item()
        1.1
    """

    kind: ClassVar[str] = "sde"
    drift: Formula | Sequence[Formula] | ArrayLike
    volatility: Formula | Sequence[Formula] | Sequence[Sequence[Formula]] | Matrix
    start: ArrayLike | None = None
    params: Mapping[str, float] | None = None
    lower: Limits | None = None
    upper: Limits | None = None
    walls: Wall | Sequence[Wall] | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Markov(Model):
    """A Markov chain on the states 1, 2, ..., n.

    Args:
        transition: Row i holds the chance of each next state from state i. It may be a list of rows, an
            array, a sparse matrix, a DataFrame or a file's path.
        start: The state at step 0. The default is 1.

    Example:
        >>> weather = rbmcli.Markov(np.array([[0.9, 0.1], [0.4, 0.6]]))
        >>> rbmcli.simulate(weather, measures="y == 2", seed=1).estimates["estimate"].round(1).item()
        0.2
    """

    kind: ClassVar[str] = "markov"
    transition: Matrix
    start: int | None = None
