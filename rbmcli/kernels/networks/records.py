"""The engine's data: what describes a network, what changes as it runs, and what it reports.

Records refer to each other by position in their arrays, so a state can be copied as plain memory.
"""

from __future__ import annotations

from typing import Any

import numpy as np

Record = Any
"""In annotations: one element of a structured array, which compiled code handles by reference."""

NONE = -1
"""In place of a position."""

FIFO, PREEMPTIVE, SHARING = range(3)
# What a job does if the station that it is sent to is full.
NEVER_FULL, LOSE, BLOCK = range(3)
# What a job is doing. One that is held keeps its server, which is blocked or under repair.
WAITING, WORKING, HELD = range(3)
# What a timer is for.
FREE, SERVED, ARRIVAL, GAVE_UP, SHARED, FAILED, REPAIRED, ROOM, RETURN, SHIFT, DISPATCH, OPENING = range(12)
# What an entry in the log of times is about.
VISIT, ABANDONED_VISIT, JOURNEY = range(3)

DRAWS_AHEAD = 64
FIRST_PRODUCT = 2
"""Where the products with features begin among a supply's sums, after its surprises and their squares."""


def _record(**fields: str) -> np.dtype[Any]:
    """From lists of names by type."""
    kinds = {"floats": "f8", "singles": "f4", "counts": "i8", "words": "u8", "positions": "i4"}
    return np.dtype(
        [(name, kinds[kind]) for kind, names in fields.items() for name in names.split()], align=True
    )


CLOCK = _record(
    floats="now period offset",
    counts="events pause_at drawn journeys stop_at spare_timers slot_bits last_rank "
    "times_logged changes_logged",
    positions="replication started span spans least_span first_row free_job fresh_job free_timer lines",
)
"""`journeys` counts the jobs present that entered before the last span ended. A job's times go to the span
in which it arrived, or to `least_span` if that is later."""

STATION = _record(
    floats="virtual virtual_since duty duty_since cycle_start",
    counts="servers capacity busy number waiting sharers rank",
    positions="discipline first_line last_line blocked uptime repair first_uptime heap timer "
    "first_shift last_shift shift",
)
"""Its lines, one for each priority, run from `first_line` up to `last_line`, best first. `uptime` and
`repair` are supplies. `duty` is the servers' time on duty in this span. `virtual` is the work that
sharing has given a job that was always there."""

STEP = _record(
    floats="number queue working sharing since number_area queue_area work_area",
    positions="station line service patience routing first_option last_option shortest give_up restart "
    "logs_times logs_journeys logs_changes",
)
"""One class's visit to a station. `service`, `patience` and `routing` are supplies. `give_up` is the option
of a job that abandons, and `restart` that of a closed class's job that was lost or gave up."""

OPTION = _record(floats="cumulative", positions="step station when_full ends sums")
"""Where a job may go next. `ends` says that it finishes its journey, and `sums` is where its controls go."""

SOURCE = _record(floats="mass cycle_mass", counts="batch pending", positions="option gaps batches first last")
"""Jobs from outside. If its rate changes, the points from `first` up to `last` give it, and `mass` is the
number of arrivals expected by the time of its next one."""

POINT = _record(floats="time mass value")
"""A rate or a number of servers from a time on, and the integral of a rate up to that time."""

JOB = _record(
    floats="work waited arrived entered uptime",
    positions="step next previous timer option state begun arrived_span entered_span",
)
"""The first jobs are not jobs but the heads of circular lists: those waiting in each line, those in service
from each line, and those blocked from each station."""

TIMER = _record(floats="time", positions="kind owner")

SUPPLY = _record(
    floats="factor inverse_mean variance",
    counts="drawn",
    words="name key",
    positions="used first_law last_law first_feature features sums",
)
"""The random numbers for one purpose. `variance` is that of a draw over its mean."""

FEATURE = _record(singles="floor", positions="station")
"""The number of jobs at a station beyond a floor."""

TALLY = _record(
    floats="number queue number_area queue_area work_area duty elapsed offered lost served "
    "visits abandoned waits sojourns journeys journey_times"
)
"""One step over one span. `number` and `queue` are read at its end."""

LOGGED_TIME = _record(floats="wait whole", positions="row step about")
LOGGED_CHANGE = _record(floats="time number queue", positions="row step")
