"""Reads YAML by the 1.2 rules, with line numbers, no repeated keys, and limits on nesting and aliases."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import yaml

from rbmcli import limits
from rbmcli.errors import Key, Place, SpecError, excerpt
from rbmcli.inputs.located import LocatedDict, LocatedList

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}(_[0-9]{3}){0,30}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_UNFIT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")
# Long text counts as several values, so that aliases cannot multiply it without limit either.
_CHARACTERS_PER_VALUE = 64


def plain_scalar(text: str) -> Any:
    """An unquoted value. Under YAML 1.1, which PyYAML follows, 1e-2 is text, 010 is 8 and `no` is false."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if _NOT_FINITE.fullmatch(text) else text


def read_yaml(text: str, source: str, numbered: bool = True) -> Any:
    """The one document in `text`, as located mappings and lists; None if there is none."""
    if unfit := _UNFIT.search(text):
        place = Place(source, text.count("\n", 0, unfit.start()) + 1 if numbered else None)
        raise SpecError(f"the character {unfit[0]!a} cannot be read", "Remove it", place=place)
    # Text copied from a web page has no-break spaces, which YAML would take for letters.
    builder = _Builder(yaml.parse(text.replace("\xa0", " "), Loader=_LOADER), source, numbered)
    try:
        return builder.document()
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable text")
        remedy = "Indent with spaces, close every bracket, and put quotes around text with special characters"
        if mark and "\t" in "".join(text.split("\n")[mark.line : mark.line + 1]):
            remedy = "Replace the tab with spaces"
        elif isinstance(error, yaml.MarkedYAMLError) and "flow" in (error.context or ""):
            mark = error.context_mark
            remedy = "Close the bracket, and put quotes around text with brackets or colons"
        raise SpecError(f"this is not valid YAML ({problem})", remedy, place=builder.place(mark)) from None


class _Builder:
    def __init__(self, events: Iterator[Any], source: str, numbered: bool) -> None:
        self.events, self.source, self.numbered = events, source, numbered
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.values = self.deepest = 0

    def place(self, mark: Any) -> Place:
        return Place(self.source, mark.line + 1 if mark and self.numbered else None)

    def error(self, event: Any, key: Key, problem: str, remedy: str) -> SpecError:
        return SpecError(problem, remedy, key, self.place(event.start_mark))

    def document(self) -> Any:
        document = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                if (value := self.value(next(self.events), ())) is not None and document is not None:
                    raise self.error(event, (), "a second document starts here", "Keep one spec in a file")
                document = document if value is None else value
        return document

    def count(self, event: Any, key: Key, values: int, depth: int) -> None:
        self.values, self.deepest = self.values + values, max(self.deepest, depth)
        if depth > limits.YAML_DEPTH:
            raise self.error(event, key[:3], f"values nest over {limits.YAML_DEPTH} deep", "Flatten the spec")
        if self.values > limits.YAML_VALUES:
            problem = f"there are over {limits.YAML_VALUES:,} values, counting those that aliases repeat"
            raise self.error(event, key[:2], problem, "Put large matrices in files")

    def value(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, key)
        if event.tag is not None:
            raise self.error(event, key, f"the tag {excerpt(event.tag)} is not supported", "Remove it")
        before, deepest, self.deepest = self.values, self.deepest, 0
        if isinstance(event, yaml.ScalarEvent):
            self.count(event, key, 1 + len(event.value) // _CHARACTERS_PER_VALUE, len(key))
            value = event.value if event.style else plain_scalar(event.value)
        else:
            self.count(event, key, 1, len(key))
            value = self.mapping(key) if isinstance(event, yaml.MappingStartEvent) else self.sequence(key)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - len(key)
        self.deepest = max(self.deepest, deepest)
        return value

    def alias(self, event: Any, key: Key) -> Any:
        if event.anchor not in self.anchors:
            raise self.error(event, key, f"no anchor {excerpt(event.anchor)} ends above", "Define it first")
        value, size, height = self.anchors[event.anchor]
        self.count(event, key, size, len(key) + height)
        return value

    def sequence(self, key: Key) -> LocatedList:
        items = LocatedList()
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.add(self.value(event, (*key, len(items))), self.place(event.start_mark))
        return items

    def mapping(self, key: Key) -> LocatedDict:
        entries = LocatedDict()
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, key, "a key must be plain text", "Write it as `key: value`")
            self.count(event, key, len(event.value) // _CHARACTERS_PER_VALUE, len(key))
            if (name := event.value) in entries:
                problem = f"this key is repeated (first at {entries.places[name]})"
                raise self.error(event, (*key, name), problem, "Keep one of the two")
            entries.put(name, self.value(next(self.events), (*key, name)), self.place(event.start_mark))
        if isinstance(entries.get("<<"), LocatedDict):
            merged = entries.pop("<<")
            for name in [name for name in merged if name not in entries]:
                entries.put(name, merged[name], merged.places[name])
        return entries
