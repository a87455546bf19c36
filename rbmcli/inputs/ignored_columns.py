"""Decides whether a column with an unknown heading can be left out without changing the answer."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Sequence

from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.headings import Column, Columns, bare, readings, words
from rbmcli.inputs.units import read_unit

_REMARKS = frozenset(["note", "comment", "remark", "description", "info"])
# A column of numbers with one of these words labels or prices its rows, as `machine_id` does.
_LABELS = frozenset(words("id code ref tag serial sku year date cost price wage salary phone room floor"))
_NUMERIC = re.compile(
    r"[-+]?[.,]?\d[\d.,:]*(e[-+]?\d+)?\s*(%|/?[a-z /]*)|[a-z]+\s*\(.*\d.*\).*", re.IGNORECASE
)
_LIKENESS = 0.75
# Such as k, p or n: one of the field's symbols, and who knows which.
_LONGEST_SYMBOL = 1


def mentions(cell: str, names: Collection[str]) -> set[str]:
    """The names in a cell that holds names and shares, such as `pack: 0.9; rework: 0.1`."""
    if cell in names:
        return {cell}
    found = set()
    for part in re.split(r"[;|\n]|,(?!\d)|-*>|\u2192", cell[:1000].strip("{}[] ")):
        name = part.strip()
        for reading in (
            name,
            re.sub(r"[\s:=(]+[\d.,]+\s*%?\)?$", "", name),
            re.sub(r"^[\d.,]+\s*%?\s+", "", name),
        ):
            found |= {reading} if reading in names else set()
    return found


def check_ignorable(
    heading: str,
    cells: Sequence[tuple[str, str]],
    names: Collection[str],
    columns: Columns,
    present: Collection[str],
    place: Place,
) -> None:
    """`cells` are the column's filled cells, each with the name of its row."""
    own = [word.removesuffix("s") if len(word) > 3 else word for word in words(heading)]
    if not cells or _REMARKS.intersection(own[:1] + own[-1:]) or all(cell == name for cell, name in cells):
        return
    numeric = _most([_NUMERIC.fullmatch(cell[:200]) is not None for cell, _ in cells])
    labels = bool(_LABELS.intersection(own)) and "waiting" not in own
    folded = {name.casefold() for name in names}
    missing = [column for column in columns.all if column.key not in present and not column.meaning]
    meant = None if labels else _resembled(heading, own, missing, numeric)
    weighty = [word for word in own if word in columns.weighty and numeric and not labels]
    remedy = next(filter(None, map(columns.weighty.get, weighty)), "")
    if _most([bool(mentions(cell.casefold(), folded)) for cell, _ in cells]) and not (numeric and labels):
        why = "it holds the names of stations"
        remedy = "Head it 'to' if it says where jobs go next"
    elif numeric and folded.intersection([heading.casefold(), *words(heading)[-1:]]) and not labels:
        why, remedy = "it is named after a station", "Give the routes in a column 'to', like a: 0.9; b: 0.1"
    elif all(read_unit(cell) for cell, _ in cells) and not labels:
        why, remedy = "it holds units", "Put each unit in its cell or heading, like 5 min or Service (min)"
    elif (
        meant
        or weighty
        or (not labels and set(own) & set(columns.weighty_text))
        or (numeric and not labels and (readings(heading) or 0 < len(bare(heading)) <= _LONGEST_SYMBOL))
    ):
        why = "it looks as if it mattered"
    else:
        return
    remedy = remedy or (
        f"Write '{meant}' if that is what you meant" if meant else f"The columns are: {columns}"
    )
    raise SpecError(
        f"the column {excerpt(heading)} is unknown, and {why}",
        f"{remedy}. To have it ignored, begin its heading with 'note'",
        place=place,
    )


def _most(verdicts: Sequence[bool]) -> bool:
    return 2 * sum(verdicts) >= len(verdicts)


def _resembled(heading: str, own: list[str], missing: Sequence[Column], numeric: bool) -> str | None:
    """The missing column that an unknown heading may have been meant as."""

    def likeness(column: Column) -> float:
        return difflib.SequenceMatcher(None, bare(heading), bare(column.key)).ratio()

    def resembles(column: Column) -> bool:
        shares_a_word = words(column.key)[0].removesuffix("s") in own and numeric == (column.holds != "text")
        return likeness(column) > _LIKENESS or shares_a_word

    begun = (column for column in missing if len(heading) > 3 and column.key.startswith(f"{bare(heading)}_"))
    best = next(begun, None) or max(filter(resembles, missing), key=likeness, default=None)
    return best.key if best else None
