"""A chain that the user writes in Python."""

from __future__ import annotations

import json
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, WithJsonSchema, model_validator

from rbmcli.errors import SpecError, excerpt
from rbmcli.inputs.fields import resolve_path
from rbmcli.models.base import Description
from rbmcli.models.chains.base import Chain, ChainModel
from rbmcli.models.chains.script import Script
from rbmcli.models.chains.script_chain import ScriptChain, script_chain


def _script(value: Any, info: ValidationInfo) -> Script:
    if not isinstance(value, str):
        raise SpecError(f"{excerpt(value)} is not a file's name", "Name a Python file, such as chain.py")
    return Script.read(resolve_path(value, info))


def _param(value: Any) -> Any:
    if isinstance(value, str):
        return value
    try:
        numbers = np.array(value)
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "bif" or not np.isfinite(numbers).all():
        remedy = "Give a finite number, text, a list of numbers, or a list of equally long lists"
        raise SpecError(f"{excerpt(value)} cannot be passed to a chain", remedy)
    return numbers.tolist()


class Custom(ChainModel):
    """Your own chain: a Python file, which runs as code, that defines `start` and `step(y, t, rng, ...)`."""

    file: Annotated[Script, PlainValidator(_script), WithJsonSchema({"type": "string"})]
    """The Python file, relative to the spec."""
    params: dict[str, Annotated[Any, PlainValidator(_param), WithJsonSchema({})]] = Field(
        default_factory=dict
    )
    """Values for the further arguments of `step` and `start`, by name."""

    @model_validator(mode="after")
    def _loads(self) -> Custom:
        self._scripted()
        return self

    def _scripted(self) -> ScriptChain:
        return script_chain(self.file, json.dumps(self.params))

    @property
    def dimension(self) -> int:
        return len(self._scripted().start)

    def chain(self, time: float) -> Chain:
        return self._scripted().chain(time)

    def check_steady(self) -> None:
        if self.file.reads_time():
            problem = f"step in {self.file.path} reads the time, so the chain has no steady state"
            raise SpecError(problem, "Set `time` to a number of steps, such as time: 1000", ("time",))

    def check_time(self, time: float) -> None:
        super().check_time(time)
        self._scripted().probe(time)

    def warnings(self) -> list[str]:
        return [failure] if (failure := self._scripted().compile_failure) else []

    def describe(self, time: float) -> Description:
        compiled = "no" if self._scripted().compile_failure else "yes"
        return Description({"runs the code in": self.file.path, "compiled": compiled})
