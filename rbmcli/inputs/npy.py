"""Reads a .npy file without unpickling, and without trusting the size that its header claims."""

from __future__ import annotations

import io
import math
import tokenize
from pathlib import Path

import numpy as np

from rbmcli import limits
from rbmcli.arrays import Array
from rbmcli.errors import SpecError

SIGNATURE = b"\x93NUMPY"


def read_npy(content: bytes, path: Path) -> Array:
    file, layout = io.BytesIO(content), np.lib.format
    try:
        oldest = layout.read_magic(file) == (1, 0)
        shape, _, dtype = (layout.read_array_header_1_0 if oldest else layout.read_array_header_2_0)(file)
        if dtype.kind not in "iuf":
            problem = f"{path} holds values of type {dtype}, not real numbers"
            raise SpecError(problem, "Save it with numpy.save(file, numpy.array(values, dtype=float))")
        if len(shape) > 2 or max(shape, default=1) > limits.DIMENSION:
            remedy = f"Give a vector or a matrix with at most {limits.DIMENSION:,} coordinates"
            raise SpecError(f"{path} holds an array of shape {shape}", remedy)
        if math.prod(shape) * dtype.itemsize > len(content):
            raise EOFError
        return np.load(io.BytesIO(content), allow_pickle=False).astype(float, order="C")
    except SpecError:
        raise
    except (ValueError, TypeError, EOFError, SyntaxError, tokenize.TokenError):
        raise SpecError(f"{path} is not a whole .npy file", "Save it again with numpy.save") from None
