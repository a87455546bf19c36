"""Turns primitive formulas into instructions for the compiled machine."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.algebra import fold
from rbmcli.formula.tree import Apply, Constant, Node, Variable
from rbmcli.kernels.machine import OPERATIONS, execute

_MOST_LANES = 256
_MOST_REGISTER_VALUES = 2**18
_MOST_MULTIPLIED_POWER = 16


class Program:
    """Computes `formulas` from `inputs`, which take the first registers. A repeated part is computed once."""

    def __init__(self, formulas: Sequence[Node], inputs: Sequence[Variable]) -> None:
        self._rows: dict[Any, int] = {variable: row for row, variable in enumerate(inputs)}
        self.outputs = np.array(fold(formulas, self._emit), dtype=np.uint64)
        lines = [(key[0], row, *key[1:]) for key, row in self._rows.items() if isinstance(key, tuple)]
        self.code = np.array(lines, dtype=np.uint64).reshape(-1, 4)
        self._constants = np.array([key.value if isinstance(key, Constant) else 0.0 for key in self._rows])

    def _row(self, key: Any) -> int:
        return self._rows.setdefault(key, len(self._rows))

    def _emit(self, node: Node, rows: list[int]) -> int:
        if not isinstance(node, Apply):
            return self._rows[node] if isinstance(node, Variable) else self._row(node)
        match node.operator, node.arguments:
            case "^", (_, Constant(0.5)):
                return self._row((OPERATIONS["sqrt"], rows[0], rows[0]))
            case "^", (_, Constant(power)) if power in range(1, _MOST_MULTIPLIED_POWER + 1):
                return self._power(rows[0], int(power))
        return self._row((OPERATIONS[node.operator], rows[0], rows[-1]))

    def _power(self, base: int, power: int) -> int:
        if power == 1:
            return base
        return self._row((OPERATIONS["*"], self._power(base, power // 2), self._power(base, -(-power // 2))))

    def registers(self, paths: int) -> Array:
        """Fresh working memory for one thread, as wide as stays in cache."""
        lanes = min(paths, _MOST_LANES, max(8, _MOST_REGISTER_VALUES // len(self._constants)))
        return np.repeat(self._constants[:, None], lanes, axis=1)

    def __call__(self, inputs: Array) -> Array:
        """Values of shape (formulas, points) for inputs of shape (inputs, points)."""
        registers = self.registers(inputs.shape[1])
        values = np.empty((len(self.outputs), inputs.shape[1]))
        for first in range(0, inputs.shape[1], registers.shape[1]):
            block = inputs[:, first : first + registers.shape[1]]
            lanes = block.shape[1]
            registers[: len(inputs), :lanes] = block
            execute(self.code, registers, lanes)
            values[:, first : first + lanes] = registers[self.outputs, :lanes]
        return values
