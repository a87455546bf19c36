"""Tells the notes that people write under a table from the table's last rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rbmcli.inputs.cells import Row

_OPENING = re.compile(
    r"[*\u2020\u2021]|[(\[][^\W\d]|[(\[]\w[)\]]\s|\u00a9|:?[-=_]{3,}|end of\b|page \d"
    r"|(sources?|notes?|n\.?b\.?|remarks?|comments?|key|legend|units?|version|date|author)\s*:"
    r"|(last )?(updated|exported|generated|created|printed|prepared|checked)\b(\s*:|\s+(on|by|at|from|\d))",
    re.IGNORECASE,
)
_FEWEST_WORDS = 3


def is_sentence(cells: Sequence[str]) -> bool:
    """Whether the row is marked as a note, or has too many words to be a name or a value."""
    return is_marked(cells) or len(re.findall(r"[^\W\d]{2,}", " ".join(cells))) >= _FEWEST_WORDS


def is_marked(cells: Sequence[str]) -> bool:
    """Whether the row opens as notes do, such as with `Source:` or an asterisk."""
    return _OPENING.match(" ".join(cells).strip()) is not None


def touches(upper: Row, lower: Row) -> bool:
    """Whether no empty line lies between them."""
    return upper.place.line is None or upper.place.line + 1 == lower.place.line
