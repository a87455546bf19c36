"""The engine against its plain twin, and against the laws that every path of a network obeys."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.runs import Timetable, replicate
from rbmcli.kernels.networks import records
from rbmcli.kernels.random.noise import keyed_uniform, mix
from rbmcli.kernels.random.variates import to_variates
from rbmcli.models.networks.network import Network
from tests.kernels.networks.random_networks import random_network
from tests.kernels.networks.twin import Twin

UNTIL = 60.0
ENDINGS = {records.VISIT: "visit", records.ABANDONED_VISIT: "abandoned", records.JOURNEY: "journey"}
SEEDS = st.integers(0, 2**32)


def engine_run(seed, ends=(UNTIL,)):
    layout = Network(**random_network(seed)).layout
    blueprint, logs = Blueprint(layout, UNTIL), []
    for log in ("logs_times", "logs_journeys", "logs_changes"):
        blueprint.steps[log] = 1
    plan, keys = Timetable(np.array(ends), layout.backlog, steady=False), np.array([seed], np.uint64)
    runs = replicate(blueprint, plan, keys, lambda: None, lambda *read: logs.append([*map(np.copy, read)]))
    times, changes = map(np.concatenate, zip(*logs, strict=True))
    return blueprint, runs.tallies[0], times, changes


def engine_draws(blueprint, key):
    """`draw(purpose, owner)` gives the next of the numbers that the engine has for that purpose."""
    sources = {
        source.step: row for source, row in zip(blueprint.layout.sources, blueprint.sources, strict=True)
    }
    tables = {"uptime": blueprint.stations, "repair": blueprint.stations, "gaps": sources, "batches": sources}

    @functools.cache
    def stream(purpose, owner):
        supply = blueprint.supplies[tables.get(purpose, blueprint.steps)[owner][purpose]]
        own = np.uint64(mix(np.uint64(key) ^ supply["name"]))
        for first in itertools.count(0, records.DRAWS_AHEAD):
            ahead = np.array([keyed_uniform(own, first + k, 0) for k in range(records.DRAWS_AHEAD)])
            to_variates(ahead, blueprint.laws[supply["first_law"] : supply["last_law"]])
            yield from (ahead * supply["factor"]).tolist()

    return lambda purpose, owner: next(stream(purpose, owner))


def settled(history):
    """The times at which the counts changed, and the counts once all that follows at once has happened."""
    last = [now for now, later in itertools.pairwise([*history, (np.inf,)]) if later[0] > now[0] + 1e-11]
    kept = [next(same) for _, same in itertools.groupby(last, key=lambda entry: entry[1])]
    return [time for time, _ in kept], [counts for _, counts in kept]


def history_of(changes, steps):
    counts = np.zeros((steps, 2))
    for change in changes:
        counts[change["step"]] = change["number"], change["queue"]
        yield float(change["time"]), counts.tolist()


@given(SEEDS)
@example(7).via("a repaired server that finds a better priority waiting")
def test_the_twin_agrees_event_by_event(seed):
    blueprint, (tallies,), times, changes = engine_run(seed)
    twin = Twin(blueprint.layout, engine_draws(blueprint, seed)).run(UNTIL)
    ours, theirs = settled(history_of(changes, len(tallies))), settled(twin.history)
    assert ours[1] == theirs[1]
    assert ours[0] == pytest.approx(theirs[0], abs=1e-9)
    for step, tally in enumerate(tallies):
        logged, expected = times[times["step"] == step], twin.times[step]
        assert [ENDINGS[about] for about in logged["about"]] == [entry[0] for entry in expected]
        assert list(logged["wait"]) == pytest.approx([entry[1] for entry in expected], abs=1e-9)
        assert list(logged["whole"]) == pytest.approx([entry[2] for entry in expected], abs=1e-9)
        for name in ("offered", "lost", "served", "number_area", "queue_area", "work_area"):
            assert tally[name] == pytest.approx(twin.totals[name, step], abs=1e-9), name


@given(SEEDS)
def test_jobs_are_conserved_in_every_span(seed):
    blueprint, tallies, _, _ = engine_run(seed, np.linspace(1, UNTIL, 7))
    gained = tallies["offered"] - tallies["lost"] - tallies["visits"]
    assert (gained.cumsum(axis=0) == tallies["number"]).all()
    assert ((tallies["queue"] >= 0) & (tallies["queue"] <= tallies["number"])).all()
    layout = blueprint.layout
    for station, steps in zip(layout.stations, layout.steps_at, strict=True):
        assert (tallies["number"][:, steps].sum(axis=1) <= station.room).all()
        assert (
            tallies["work_area"][:, steps].sum(axis=1, keepdims=True) <= tallies["duty"][:, steps] + 1e-9
        ).all()
    for index, job_class in enumerate(layout.classes):
        present = tallies["number"][:, layout.steps_of(job_class.name)].sum(axis=1)
        # One that gave up or was lost may be waiting outside for room at its first step.
        room = layout.stations[layout.steps[layout.first_steps[index]].station].room
        if job_class.population:
            assert (
                present == job_class.population if room == np.inf else present <= job_class.population
            ).all()


@given(SEEDS)
def test_littles_law_holds_exactly_whenever_a_step_is_empty(seed):
    _, tallies, _, _ = engine_run(seed, np.linspace(0.1, UNTIL, 40))
    empty = tallies["number"] == 0
    for area, times in (("number_area", "sojourns"), ("queue_area", "waits")):
        ahead = (tallies[area] - tallies[times]).cumsum(axis=0)
        assert abs(ahead[empty]).max(initial=0) < 1e-9
        assert ahead.min() > -1e-9
