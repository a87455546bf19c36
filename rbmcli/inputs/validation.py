"""Turns pydantic's complaints into short messages with a remedy."""

from __future__ import annotations

import re
import typing
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from rbmcli.errors import Key, SpecError, excerpt, suggest
from rbmcli.inputs.scalars import plain_scalar

T = TypeVar("T", bound=BaseModel)

_WANTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "finite_number": "a finite number",
    "string_type": "text",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "a mapping of keys to values",
    "model_type": "a mapping of keys to values",
    "model_attributes_type": "a mapping of keys to values",
    "greater_than": "a number above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "a number below {lt:g}",
    "less_than_equal": "{le:g} or less",
    "too_short": "at least {min_length} of them",
    "too_long": "at most {max_length} of them",
    "literal_error": "{expected}",
}
# A lower bound below this only keeps arithmetic in range, and is no help to someone who wrote 0.
_NEGLIGIBLE = 1e-9
_NUMBER_SLIPS = {
    r"[-+]?[0-9]+,[0-9,.]+": "Write a decimal point, and no thousands separators",
    r"[-+]?[0-9.]+ ?[/*^] ?[-+*0-9.^/ ]+": "Work it out: write 0.25 for 1/4, and 1e6 for 10^6",
    r"[-+0-9.e]+([ ;]+[-+0-9.e]+)+": "Put commas between the numbers, and brackets around a list or row",
    r"[\u2212\u2013][0-9.]+": "Write the minus sign as a plain hyphen",
}


def validate(schema: type[T], keys: Any, folder: Path = Path()) -> T:
    """`keys` as an instance of `schema`, or a `SpecError` about the first thing wrong."""
    try:
        beside = keys if isinstance(keys, dict) else {}
        return schema.model_validate(keys, context={"folder": folder, "keys": beside, "labels": {}})
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        first = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
        key = _written_key(keys, first)
        alternatives = [error for error in errors if _written_key(keys, error)[: len(key)] == key]
        if deeper := [e for e in alternatives if len(_written_key(keys, e)) > len(key)]:
            raise _explain(schema, deeper[:1], _written_key(keys, deeper[0])) from None
        raise _explain(schema, alternatives, key) from None


def _written_key(value: Any, error: Any) -> Key:
    """The error's location without the names that pydantic adds for the members of a union."""
    key: list[str | int] = []
    for part in error["loc"]:
        if (isinstance(value, dict) and part in value) or (
            isinstance(value, list) and part in range(len(value))
        ):
            key.append(part)
            value = value[part]
    return (*key, error["loc"][-1]) if error["type"] == "missing" else tuple(key)


def _explain(schema: type[BaseModel], errors: list[Any], key: Key) -> SpecError:
    for error in errors:
        if isinstance(cause := error.get("ctx", {}).get("error"), SpecError):
            return cause.under(*key)
    error, context = errors[0], errors[0].get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            name = str(error["loc"][-1])
            known = _keys_at(schema, key[:-1], error["loc"][-2:-1])
            squared = name.removesuffix("cv") + "scv"
            remedy = (
                f"Square it, and write '{squared}'"
                if name.endswith("cv") and squared in known
                else suggest(name, known)
            )
            return SpecError("unknown key", "Put a space after the colon" if ":" in name else remedy, key)
        case "missing":
            return SpecError("this key is missing", "Add it", key)
        case "union_tag_not_found":
            return SpecError(f"the key {context['discriminator']} is missing", "Add it", key)
        case "union_tag_invalid":
            tags = context["expected_tags"].replace("'", "").split(", ")
            return SpecError(f"{excerpt(context['tag'])} is unknown", suggest(context["tag"], tags), key)
    wanted = [_WANTED[e["type"]].format(**e.get("ctx", {})) for e in errors if e["type"] in _WANTED]
    if context.get("ge", 0) > 0 and context["ge"] < _NEGLIGIBLE and error["input"] <= 0:
        wanted = ["a number above 0"]
    given = "an empty value" if error["input"] is None else excerpt(error["input"])
    if {"float_type", "int_type"} & {e["type"] for e in errors} and (mend := number_remedy(error["input"])):
        return SpecError(f"{given} is text, not a number", mend, key)
    if wanted:
        return SpecError(f"{given} is not allowed here", f"Give {' or '.join(dict.fromkeys(wanted))}", key)
    return SpecError(f"{given} is not allowed here", error["msg"].removeprefix("Value error, "), key)


def number_remedy(value: Any) -> str | None:
    """How to mend text that was plainly meant as a number."""
    if not isinstance(value, str):
        return None
    if isinstance(plain_scalar(value), int | float):
        return "Write it without quotes"
    for pattern, remedy in _NUMBER_SLIPS.items():
        if re.fullmatch(pattern, value[:200]):
            return remedy
    return None


def _keys_at(schema: type[BaseModel], key: Key, tag: Key) -> list[str]:
    """Of a union, only the member that `tag` names, if it names one."""
    schemas = [schema]
    for name in (part for part in key if isinstance(part, str)):
        fields = [s.model_fields[name] for s in schemas if name in s.model_fields]
        schemas = [inner for field in fields for inner in _schemas_in(field.annotation)]
    tagged = [
        s
        for s in schemas
        if tag and any(typing.get_args(f.annotation) == tag for f in s.model_fields.values())
    ]
    schemas = tagged or schemas
    return list(dict.fromkeys(field.alias or name for s in schemas for name, field in s.model_fields.items()))


def _schemas_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [schema for argument in typing.get_args(annotation) for schema in _schemas_in(argument)]
