"""A JSON Schema for specs, generated from the installed models' and estimators' own fields."""

from __future__ import annotations

import inspect
import logging
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from rbmcli.registry import ESTIMATORS, MODELS
from rbmcli.spec.optimise import Optimise
from rbmcli.spec.schema import WITH_UNIT, Spec
from rbmcli.spec.sweeps import Range

_log = logging.getLogger(__name__)
Schema = dict[str, Any]
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def generate_inner(self, schema: Any) -> Schema:
        # pydantic leaves a bound under its own name when a validator stands between it and the type.
        found = super().generate_inner(schema)
        return (
            {_BOUNDS.get(key, key): value for key, value in found.items()}
            if _BOUNDS.keys() & found
            else found
        )

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        return {}


class _Definitions(dict[str, Schema]):
    def add(self, name: str, source: type[BaseModel], described_by: type) -> Schema:
        """Defines the class's keys, and whatever they refer to, under names that start with `name`."""
        schema = source.model_json_schema(
            ref_template=f"#/$defs/{name}.{{model}}", schema_generator=_Generator
        )
        self.update({f"{name}.{inner}": part for inner, part in schema.pop("$defs", {}).items()})
        summary = " ".join(inspect.cleandoc(described_by.__doc__ or "").partition("\n\n")[0].split())
        self[name] = {**schema, "title": name, "description": summary}
        return {"$ref": f"#/$defs/{name}"}

    def add_plugin(self, name: str, source: type[BaseModel], plugin: type) -> Schema:
        try:
            return self.add(name, source, plugin)
        except Exception as error:
            _log.warning("The keys of %s cannot be described: %s", name, error)
            self[name] = {"properties": {}}
            return {"$ref": f"#/$defs/{name}"}


def spec_schema() -> Schema:
    """The JSON Schema of a spec, for every model and estimator that is installed."""
    definitions = _Definitions()
    definitions.add("spec", Spec, Spec)
    spec = definitions.pop("spec")
    axis = {"anyOf": [{"type": "array", "minItems": 1}, definitions.add("range", Range, Range)]}
    formula = {"type": ["string", "number"]}
    named = {"type": "object", "additionalProperties": formula}
    details = {
        "model": _models(definitions),
        "estimators": _estimators(definitions),
        "measures": {"anyOf": [formula, named, {"type": "array", "items": {"anyOf": [formula, named]}}]},
        "scenarios": {"type": ["object", "null"], "additionalProperties": {"type": ["object", "null"]}},
        "derivatives": {"type": ["string", "array", "null"], "items": {"type": "string"}},
        "optimise": {"anyOf": [definitions.add("optimise", Optimise, Optimise), {"type": "null"}]},
        "sweep": {"type": ["object", "null"], "additionalProperties": axis},
    }
    for name in ("range", "optimise.Vary"):
        _allow_units(definitions[name]["properties"], frozenset(["from", "to", "step"]))
    for key, detail in details.items():
        spec["properties"][key] = {"description": spec["properties"][key]["description"], **detail}
    header = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "rbm spec"}
    return {**header, **spec, **header, "required": ["model"], "$defs": dict(sorted(definitions.items()))}


def _models(definitions: _Definitions) -> Schema:
    models, cases = dict(sorted(MODELS.working().items())), []
    for kind, (model, *_) in models.items():
        reference = definitions.add_plugin(name := f"model.{kind}", model, model)
        definitions[name].setdefault("properties", {})["kind"] = {"const": kind}
        # A sweep or --set may supply any key, so none is required of the file.
        definitions[name].pop("required", None)
        for part in (part for title, part in definitions.items() if f"{title}.".startswith(f"{name}.")):
            _allow_units(part.get("properties", {}), getattr(model, "timed_keys", frozenset()))
        cases.append(
            {"if": {"properties": {"kind": {"const": kind}}, "required": ["kind"]}, "then": reference}
        )
    return {"type": "object", "properties": {"kind": {"enum": list(models)}}, "allOf": cases}


def _allow_units(properties: Schema, keys: frozenset[str]) -> None:
    for key in keys & properties.keys():
        if (own := properties[key]).get("type") == "array":
            own["items"] = {"anyOf": [own["items"], WITH_UNIT]}
        else:
            about = {word: own.pop(word) for word in ("description", "default") if word in own}
            properties[key] = {"anyOf": [own, WITH_UNIT], **about}
    if "dist" in properties and keys:
        properties["unit"] = {"type": "string", "description": "The unit of its bare numbers, such as min."}


def _estimators(definitions: _Definitions) -> Schema:
    options = {}
    for name, classes in sorted(ESTIMATORS.working().items()):
        variants = [
            definitions.add_plugin(f"estimator.{name}.{number}", estimator.options_type, estimator)
            for number, estimator in enumerate(sorted(classes, key=lambda cls: cls.__module__), 1)
        ]
        options[name] = {"anyOf": [*variants, {"type": "null"}]}
    definitions["estimator"] = {
        "anyOf": [
            {"enum": list(options)},
            {"type": "object", "properties": options, "additionalProperties": False},
        ]
    }
    one = {"$ref": "#/$defs/estimator"}
    return {"anyOf": [one, {"type": "array", "items": one}, {"type": "null"}]}
