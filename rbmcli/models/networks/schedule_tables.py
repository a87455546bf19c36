"""A table of times with an arrival rate or a number of servers from each on, from a file or a DataFrame."""

from __future__ import annotations

import itertools
import re
from typing import Any

from rbmcli import limits
from rbmcli.errors import Place, SpecError, excerpt, listed
from rbmcli.inputs.cells import Row, check_decimal_marks, counts_up, is_blank, is_number, number
from rbmcli.inputs.frames import frame_rows
from rbmcli.inputs.given import is_frame, is_series
from rbmcli.inputs.headings import Column, bare, words
from rbmcli.inputs.located import LocatedDict
from rbmcli.inputs.notes import note, warn
from rbmcli.inputs.remarks import first_cell, is_comment
from rbmcli.inputs.series import data_rows, has_quantity, heading_unit, series_rows, with_units_row
from rbmcli.inputs.text import read_bytes
from rbmcli.inputs.timed_cells import cell_value, digits_of, is_quantity
from rbmcli.inputs.units import DURATION, RATE, Unit, read_quantity, read_unit, with_unit
from rbmcli.models.networks.headings import SCHEDULES, STATIONS

_SPAN = re.compile(r"(?!\d+-\d+-)(\d[\d.,:]*(?: ?[a-z]+)??) ?(?:[-\u2013\u2014]|to) ?(\d.*)", re.IGNORECASE)
_TWELVE_HOURS = re.compile(r"(1[0-2]|0?[1-9])((?::[0-5]\d){0,2}) ?([ap])\.?m\.?", re.IGNORECASE)
_COUNTED = frozenset(["calls", "arrivals", "volume", "count", "patients", "customers", "orders", "jobs"])


def read_schedule_table(source: Any, key: str) -> LocatedDict:
    """As the mapping that a spec would hold. `key` is `arrival_rate` or `servers`."""
    rows, delimiter = _rows(source, key)
    header, body = _split(rows)
    roles = _roles(header, body, key)
    check_decimal_marks(
        [Row(row.place, [digits_of(row.at(index)) for index in roles.values()]) for row in body],
        delimiter,
    )
    titles = {role: header.at(index) for role, index in roles.items()}
    time_unit = heading_unit(titles["time"], DURATION, header.place)
    value_unit = heading_unit(titles[key], RATE, header.place) if key == "arrival_rate" else None
    _say_how_taken(titles, {"time": time_unit, key: value_unit}, header.place)
    column, schedule = next(each for each in SCHEDULES.all if each.key == key), LocatedDict()
    spans = [_span(row, roles, time_unit) for row in body]
    _check_order(spans, body)
    for row, (begin, _) in zip(body, spans, strict=True):
        schedule.put(begin, _value(row.at(roles[key]), column, value_unit, row.place), row.place)
    return schedule


def _rows(source: Any, key: str) -> tuple[list[Row], str]:
    if is_series(source):
        source = source.rename(source.name or key).to_frame()
    if is_frame(source):
        timed = source.reset_index(names=source.index.name or "time") if source.shape[1] == 1 else source
        return frame_rows(timed, limits.DATA_ROWS), ""
    rows, delimiter = series_rows(read_bytes(source, limits.TABLE_BYTES), source, key, _holds_schedule)
    if not has_quantity(rows):
        raise SpecError(f"{source} holds no numbers", "Fill in a column of times and one of values")
    return rows, delimiter


def _holds_schedule(rows: list[Row]) -> bool:
    """A sheet of stations or classes is not one, though it has numbers too."""
    return any(map(_is_data, rows)) and STATIONS.score([row.cells for row in rows]) < 3


def _is_time(cell: str) -> bool:
    return is_quantity(cell) or bool(_SPAN.fullmatch(cell) or _TWELVE_HOURS.fullmatch(cell))


def _is_data(row: Row) -> bool:
    return sum(map(_is_time, row.cells)) > 1 and not is_comment(first_cell(row))


def _split(rows: list[Row]) -> tuple[Row, list[Row]]:
    """The headings, which may be none, and the rows of values. A table of two rows is turned."""
    data = [row for row in rows if _is_data(row)]
    if len(data) == 2 and all(row.cells[0] and not _is_time(row.cells[0]) for row in data) and len(rows) == 2:
        pairs = itertools.zip_longest(*(row.cells for row in data), fillvalue="")
        rows = [Row(data[0].place, list(pair)) for pair in pairs]

    top = next((index for index, row in enumerate(rows) if _is_data(row)), None)
    if top is None:
        raise SpecError("no row has a time and a value", "Fill in two columns", place=rows[0].place)
    # A first row with a gap in it is data all the same.
    while top and _is_time(rows[top - 1].cells[0]):
        top -= 1
    above = [row for row in rows[:top] if len(row.cells) > 1]
    plain = [row for row in above if not is_comment(first_cell(row))] or above
    header = plain[-1] if plain else Row(rows[top].place, [])
    if len(plain) > 1 and all(not cell or read_unit(cell.strip("()[]")) for cell in header.cells):
        header = with_units_row(plain[-2], [header])[0]
    return header, data_rows([row for row in rows[top:] if row.cells != header.cells], _is_data)


def _roles(header: Row, body: list[Row], key: str) -> dict[str, int]:
    """The columns of the time, the value and any `until`. Two columns need no headings."""
    width = max(len(row.cells) for row in body)
    used = [index for index in range(width) if any(_is_time(row.at(index)) for row in body)]
    nameless = bool(header.cells) and re.fullmatch(r"(unnamed\d+)?", bare(header.cells[0]))
    if len(used) > 2 and nameless and counts_up([row.cells[0] for row in body]):
        used = used[1:]
    found = {index: heading for index in used if (heading := SCHEDULES.read(header.at(index)))}
    roles: dict[str, int] = {}
    for index in sorted(found, key=lambda index: found[index].rank):
        roles.setdefault(found[index].column.key, index)
    rest = [index for index in used if index not in roles.values()]
    if len(used) == 2:
        roles |= dict(zip([role for role in ("time", key) if role not in roles], rest, strict=False))
        rest = []
    if not {"time", key} <= roles.keys() or any(
        not re.match("note|comment", bare(header.at(i))) for i in rest
    ):
        problem = f"it is not clear which columns hold the time and the {key}"
        among = f", among {listed(excerpt(header.at(index)) for index in used)}" if header.cells else ""
        remedy = f"Head them 'time' and '{key}', and begin the heading of any other numbers with 'note'"
        raise SpecError(problem + among, remedy, place=header.place)
    title = header.at(roles[key])
    if (
        (other := STATIONS.read(title))
        and other.column.key != key
        and other.rank < 2
        and roles[key] not in found
    ):
        raise SpecError(
            f"the column {excerpt(title)} is not the {key}", f"Give a column '{key}'", place=header.place
        )
    if {"gap", "between", "interarrival"}.intersection(words(title)):
        raise SpecError(
            f"the column {excerpt(title)} holds gaps", "Give their inverse, the rate", place=header.place
        )
    _check_words(header, body, [index for index in range(width) if index not in used])
    return {role: index for role, index in roles.items() if role in ("time", "until", key)}


def _check_words(header: Row, body: list[Row], columns: list[int]) -> None:
    if ignored := [i for i in columns if any(row.at(i) and not is_comment(row.cells[i]) for row in body)]:
        titles = (excerpt(header.at(index) or f"column {index + 1}") for index in ignored)
        warn(f"{header.place}: ignoring {listed(titles)}.")


def _say_how_taken(titles: dict[str, str], units: dict[str, Unit | None], place: Place) -> None:
    said = [
        f"{excerpt(title)} as {role}{f' {unit.in_words}' if (unit := units.get(role)) else ''}"
        for role, title in titles.items()
        if title and bare(title) != bare(role)
    ]
    if said:
        note(f"{place}: reading {'; '.join(said)}.")
    own = set(words(title := titles.get("arrival_rate", "")))
    if own & _COUNTED and "rate" not in own and not units["arrival_rate"]:
        remedy = "If these are counts, say of how long, like 'Calls per 30 min'"
        warn(f"{place}: {excerpt(title)} is read as arrivals per unit of time. {remedy}.")


def _span(row: Row, roles: dict[str, int], unit: Unit | None) -> tuple[str, str | None]:
    """When the row's value begins to hold, and when it ends if the table says."""
    begin, end = row.at(roles["time"]), row.at(roles["until"]) if "until" in roles else ""
    if not is_quantity(begin) and (match := _SPAN.fullmatch(begin)):
        begin, end = match.groups()
        if is_number(begin) and (last := read_quantity(end)):
            unit = last.unit
    return _time(begin, unit, row.place), None if is_blank(end) else _time(end, unit, row.place)


def _time(cell: str, unit: Unit | None, place: Place) -> str:
    if match := _TWELVE_HOURS.fullmatch(cell):
        return f"{int(match[1]) % 12 + 12 * (match[3].lower() == 'p')}{match[2] or ':00'}"
    # 0830 could be half past eight.
    if is_number(cell) and not re.fullmatch(r".*%|0\d{3}", cell):
        size = number(cell, place, "time")
        return str(with_unit(size, unit)) if unit else f"{size:.15g}"
    if (
        quantity := read_quantity(cell := cell.replace(",", "."), time_of_day=True)
    ) and quantity.unit.power == DURATION:
        return cell
    problem = f"{excerpt(cell)} is not a time" if cell else "this row has no time"
    raise SpecError(problem, "Write it like 90, 90 min or 1:30, or delete the row", place=place)


def _size(time: str) -> float:
    quantity = read_quantity(time, time_of_day=True)
    return quantity.to("seconds") if quantity else float(time)


def _check_order(spans: list[tuple[str, str | None]], body: list[Row]) -> None:
    for ((before, end), (begin, _)), row in zip(itertools.pairwise(spans), body[1:], strict=True):
        alike = (read_quantity(before, True) is None) == (read_quantity(begin, True) is None)
        if _size(begin) <= _size(before) and (alike or not _size(begin)):
            problem = f"the time {begin} does not come after {before}"
            raise SpecError(problem, "Give the times in rising order, each once", place=row.place)
        if end is not None and _size(end) != _size(begin):
            problem = f"this row begins at {begin}, but the one before ends at {end}"
            raise SpecError(problem, "Make them meet. A pause needs a row with the value 0", place=row.place)
    if (end := spans[-1][1]) is not None:
        warn(f"{body[-1].place}: this value goes on after {end}, unless the model's `period` ends there.")


def _value(cell: str, column: Column, unit: Unit | None, place: Place) -> Any:
    if is_blank(cell):
        raise SpecError(f"this row has no {column.key}", "Give a value, such as 0", place=place)
    return cell_value(cell, column, unit, place)
