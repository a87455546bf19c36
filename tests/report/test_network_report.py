"""What an analyst is shown of a network."""

import itertools

import numpy as np
import pandas as pd
import pytest

import rbmcli
from experiments import models
from rbmcli.report.network_layout import BOX, Page, positions
from tests.models.networks.reference import network, station

LOOP = """
model:
  kind: network
  stations: [{name: "1", service: 0.2}, {name: "<b>$2$", servers: 2, service: 1}]
  classes:
    - {name: a, arrival_rate: 1, route: ["1", {station: "<b>$2$", to: {"1": 0.2}}]}
    - {name: b, arrival_rate: 0.5, route: ["1"]}
tolerance: 5%
seed: 1
"""


def tables(model, **keys):
    return rbmcli.simulate({"model": model, "tolerance": "3%", "seed": 1, **keys}).tables


def test_check_splits_each_load_by_class(rbm, write):
    lines = [line.split() for line in rbm("check", write("loop.yaml", LOOP)).stdout.splitlines()]
    assert ["1", "1", "1.75", "0.35", "0.25", "0.1"] in lines
    assert ["<b>$2$", "2", "1.25", "0.625", "0.625"] in lines


def test_the_page_gives_answers_then_pictures_and_keeps_the_effort_closed(rbm, write, tmp_path):
    rbm("run", write("loop.yaml", LOOP))
    assert rbm("report", "results", "--figures", "svg").status == 0
    page = (tmp_path / "results" / "report.html").read_text()
    order = [
        "<summary>Stations",
        "bottleneck in red",
        "time goes",
        "<details>\n    <summary>How",
        "random inputs",
    ]
    assert [page.index(words) for words in order] == sorted(page.index(words) for words in order)
    assert "<b>" not in page
    (picture,) = (tmp_path / "results" / "figures").rglob("*network.svg")
    assert all(f">{words}<" in picture.read_text() for words in ("1", "1 server, 35%", "1.25", "0.25", "1.5"))


def test_a_jobs_time_is_split_by_station_and_cause():
    found = tables(station(arrival_rate=0.5, service=0.5, uptime=2, repair=1, to={"s": 0.2}))
    (row,) = found["journeys"].itertuples()
    assert (row.visits, row.service, row.held) == pytest.approx((1.25, 0.5, 0.25), rel=0.03)
    flows = found["flows"].set_index("kind")["rate"].to_dict()
    assert flows == pytest.approx({"arrived": 0.5, "moved": 0.125, "finished": 0.5})


def test_visits_are_counted_per_job_that_is_let_in():
    door = {"name": "door", "arrival_rate": 50, "service": 1, "capacity": 1, "to": "desk"}
    desk = {"name": "desk", "service": 1, "capacity": 1, "when_full": "lose"}
    visits = tables(network(door, desk), measures="lost")["journeys"]["visits"]
    # The desk is free again if its service ends before the next job has both come and passed the door.
    assert list(visits) == pytest.approx([1, 1 - 50 / 51 / 2], rel=0.05)
    assert visits[0] == pytest.approx(1, abs=2e-3)


def test_flows_that_only_simulation_can_give():
    tills = [
        {"name": name, "service": mean, "capacity": 1, "when_full": "lose"}
        for name, mean in (("a", 1), ("b", 3))
    ]
    door = {
        "name": "door",
        "arrival_rate": 1,
        "service": 1,
        "capacity": 1,
        "choose": "shortest",
        "to": ["a", "b"],
    }
    flows = tables(network(door, *tills), measures="lost")["flows"]
    into, out = (flows.groupby(end)["rate"].sum().drop("") for end in ("to", "from"))
    assert list(into) == pytest.approx(list(out), rel=0.02)
    assert flows.query("kind == 'lost' and `from` == 'door'")["rate"].item() == pytest.approx(0.5, rel=0.03)


def test_brownian_rows_are_marked_and_those_of_events_are_not(rbm, write):
    spec = {"model": models.line([0.5], arrival_scv=0), "tolerance": "5%", "seed": 1}
    write("line.yaml", str(spec))
    assert "approximation" not in rbm("run", "line.yaml").stdout
    alone = " ".join(rbm("run", "line.yaml", "--set", "estimators=[ergodic]").stdout.split())
    assert "ergodic, Brownian approximation" in alone
    assert "accuracy" in alone
    both = rbm("run", "line.yaml", "--set", "estimators=[ergodic, events]", "--set", "measures=total_sojourn")
    assert both.stdout.count("(approximation)") == 1
    assert list(pd.read_csv("results/line/stations.csv")["accuracy"]) == ["weak", "exact"]


@pytest.mark.parametrize("template", ["call-centre", "clinic", "job-shop", "network"])
def test_a_template_runs_as_it_stands(rbm, template):
    assert rbm("init", template).status == 0
    assert rbm("run", f"{template}.yaml", "--set", "tolerance=20%", "--seed", 1).status == 0


@pytest.mark.parametrize("size", [1, 4, 9, 16])
def test_boxes_never_overlap_and_arrows_join_them(size):
    rng, names = np.random.default_rng(size), [f"s{k}" for k in range(size)]
    links = {(str(a), str(b)): rng.random() for a, b in rng.choice(names, (2 * size, 2))}
    centres = positions(names, links)
    assert all((abs(a - b) > BOX).any() for a, b in itertools.combinations(centres.values(), 2))
    page = Page(centres)
    for origin, target in links:
        ends = page.link(origin, target)[[0, -1]]
        reach = (abs(ends - [centres[origin], centres[target]]) / BOX).max(axis=1)
        assert ((reach > 0.5) & (reach < 1)).all()
