"""Reads YAML by the 1.2 rules, with line numbers, no repeated keys, and limits on nesting and aliases."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import yaml

from rbmcli import limits
from rbmcli.errors import Key, Place, SpecError, excerpt
from rbmcli.inputs.located import LocatedDict, LocatedList
from rbmcli.inputs.scalars import Spelt, plain_scalar

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_UNFIT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")
# Long text counts as several values, so that aliases cannot multiply it without limit either.
_CHARACTERS_PER_VALUE = 64
_IDLE_TABS = re.compile(r"^ *\t[ \t]*(?=#|$)", re.MULTILINE)
_QUOTED_OR_COMMENT = re.compile(r"""#.*|"[^"\n]*"|'[^'\n]*'""")
_BLOCK_ENTRY = re.compile(r"\n *-\s")
_TOO_MANY = (
    f"there are over {limits.YAML_VALUES:,} values, counting those that aliases repeat",
    "Put large matrices in files",
)


def read_yaml(text: str, source: str, numbered: bool = True) -> Any:
    """The one document in `text`, as located mappings and lists; None if there is none."""
    if unfit := _UNFIT.search(text):
        place = Place(source, text.count("\n", 0, unfit.start()) + 1 if numbered else None)
        raise SpecError(f"the character {unfit[0]!a} cannot be read", "Remove it", place=place)
    # Text copied from a web page has no-break spaces, which YAML would take for letters.
    text = text.replace("\xa0", " ")
    text = _IDLE_TABS.sub("", text) if "\t" in text else text
    if _surely_too_long(text):
        raise SpecError(*_TOO_MANY, place=Place(source))
    builder = _Builder(yaml.parse(text, Loader=_LOADER), source, numbered)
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


def _surely_too_long(text: str) -> bool:
    """Counting a million separators takes a moment, where building a million values takes seconds."""
    if len(text) <= limits.YAML_VALUES:
        return False
    bare = _QUOTED_OR_COMMENT.sub("", text)
    return bare.count(",") + len(_BLOCK_ENTRY.findall(bare)) > limits.YAML_VALUES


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
            raise self.error(event, key[:2], *_TOO_MANY)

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
            written = next(self.events)
            value = self.value(written, (*key, name))
            if name == "name" and key and isinstance(key[-1], int):
                value = _entry_name(value, written)
            entries.put(name, value, self.place(event.start_mark))
        return _merged(entries, key) if "<<" in entries else entries


def _entry_name(value: Any, event: Any) -> Any:
    """The entries of a list go by their names, and a name is the text that was typed."""
    if isinstance(value, bool) and isinstance(event, yaml.ScalarEvent):
        return event.value
    return str(value) if isinstance(value, Spelt) else value


def _merged(entries: LocatedDict, key: Key) -> LocatedDict:
    """With the mappings under `<<` taken in. The mapping's own keys win, and then the earlier mapping's."""
    written = entries.pop("<<")
    for source in written if isinstance(written, list) else [written]:
        if not isinstance(source, LocatedDict):
            problem, remedy = f"{excerpt(source)} cannot be merged", "Give a mapping, or a list of mappings"
            raise SpecError(problem, remedy, (*key, "<<"), entries.places["<<"])
        for name in [name for name in source if name not in entries]:
            entries.put(name, source[name], source.places[name])
    return entries
