"""Which tables an experiment gets, from what its results hold."""

from __future__ import annotations

import pandas as pd

from rbmcli.report import decisions, stations, summaries, timelines
from rbmcli.report.summaries import Listing, Room
from rbmcli.results.tables import Results


def listings(results: Results, tasks: pd.DataFrame, room: Room, with_levels: bool) -> list[Listing]:
    """The tables that suit these results, for the console and the page alike."""
    chosen: list[Listing] = []
    rest = tasks
    if timelines.has_times(tasks) and tasks["runs"].max() == 1:
        chosen, rest = timelines.timeline_listings(results, tasks, room), tasks.head(0)
    elif scenarios := stations.scenarios(results, tasks):
        chosen += stations.station_listings(scenarios, room)
        rest = stations.other_measures(tasks, scenarios)
    if len(rest):
        chosen.append(summaries.estimates_listing(results, rest, room))
    chosen += summaries.slope_listings(results, tasks) + summaries.profile_listings(results)
    chosen += decisions.decision_listings(results, room)
    return chosen + (summaries.level_listings(results) if with_levels else [])
