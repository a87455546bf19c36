"""The logarithm, exponential and normal quantile without library calls, which would keep a loop scalar."""

from __future__ import annotations

import math

import numpy as np

from rbmcli.kernels.jit import kernel

CENTRE_WIDTH = 0.425

_FUSED = {"contract"}
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_LOG_TWO = math.log(2)
_ROUNDING_SHIFT = 1.5 * 2.0**52
# Coefficients run from the highest power down.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in reversed(range(13)))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in reversed(range(10)))

# Numerators and denominators from Wichura (1988), Algorithm AS 241, good to about 1e-16.
# fmt: off
_CENTRE = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065514, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)
_TAIL = (
    (7.745450142783414e-4, 2.2723844989269184e-2, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-9, 5.475938084995345e-4, 1.5198666563616457e-2, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)
_FAR_TAIL = (
    (2.0103343992922881e-7, 2.7115555687434876e-5, 1.2426609473880784e-3, 2.6532189526576124e-2,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103),
    (2.0442631033899397e-15, 1.421511758316446e-7, 1.8463183175100548e-5, 7.868691311456133e-4,
     1.4875361290850615e-2, 0.1369298809227358, 0.599832206555888, 1.0),
)
# fmt: on


@kernel(forceinline=True, fastmath=_FUSED)
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


@kernel(forceinline=True, fastmath=_FUSED)
def log(x: float) -> float:
    """For a positive, normal `x`."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = float(np.int64(bits - (exponent << 52)).view(np.float64))
    ratio = (mantissa - 1) / (mantissa + 1)
    return float(np.int32(exponent)) * _LOG_TWO + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)


@kernel(forceinline=True, fastmath=_FUSED)
def exp(x: float) -> float:
    """For `x` within 700 of 0."""
    # Adding the shift rounds to a whole number, and leaves it in the low bits.
    shifted = x * (1 / _LOG_TWO) + _ROUNDING_SHIFT
    power = float(np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64))
    return power * _polynomial(_EXP_SERIES, x - (shifted - _ROUNDING_SHIFT) * _LOG_TWO)


@kernel(forceinline=True, fastmath=_FUSED)
def central_quantile(u: float) -> float:
    """Of the normal law, for `u` within `CENTRE_WIDTH` of 1/2."""
    gap = u - 0.5
    x = CENTRE_WIDTH**2 - gap * gap
    return gap * _polynomial(_CENTRE[0], x) / _polynomial(_CENTRE[1], x)


@kernel(forceinline=True, fastmath=_FUSED)
def tail_quantile(u: float) -> float:
    """The standard normal's quantile, for a `u` farther than `CENTRE_WIDTH` from 1/2."""
    depth = math.sqrt(-log(min(u, 1 - u)))
    if depth <= 5:
        top, bottom = _polynomial(_TAIL[0], depth - 1.6), _polynomial(_TAIL[1], depth - 1.6)
    else:
        top, bottom = _polynomial(_FAR_TAIL[0], depth - 5), _polynomial(_FAR_TAIL[1], depth - 5)
    return math.copysign(top / bottom, u - 0.5)


@kernel(fastmath=_FUSED)
def normal_quantile(u: float) -> float:
    return central_quantile(u) if abs(u - 0.5) <= CENTRE_WIDTH else tail_quantile(u)
