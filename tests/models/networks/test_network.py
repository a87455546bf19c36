import numpy as np
import pandas as pd
import pytest

import rbmcli
from experiments import models
from rbmcli.spec.experiment import load
from tests.support import assert_agrees

HEADER = "name,arrival_rate,service_mean,to\n"
SPEC = "model: {kind: network, stations: line.csv}\ntolerance: 3%\nseed: 1\n"


def run(model, measures=None, tolerance="3%", estimator="ergodic"):
    spec = {"model": model, "measures": measures, "estimators": estimator, "tolerance": tolerance, "seed": 1}
    return rbmcli.run(spec)


@pytest.mark.parametrize("estimator", ["events", "ergodic"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_random_jackson_networks_match_jacksons_theorem(seed, estimator):
    model = models.random_network(5, seed, (0.3, 0.9))
    stations = model["stations"]
    routing = np.array([[station["to"].get(other["name"], 0) for other in stations] for station in stations])
    arrivals, means = (np.array([s[key] for s in stations]) for key in ("arrival_rate", "service_mean"))
    loads = np.linalg.solve(np.eye(5) - routing.T, arrivals) * means
    numbers, waits = loads / (1 - loads), means * loads / (1 - loads)
    expected = [*waits, *(waits + means), *numbers, numbers.sum() / arrivals.sum()]
    rows = run(model, estimator=estimator)
    assert list(rows["measure"].iloc[[0, 5, 14, 15]]) == [
        "wait(s1)",
        "sojourn(s1)",
        "number(s5)",
        "total_sojourn",
    ]
    assert_agrees(rows, expected)
    assert (rows["ci_high"] <= 1.03 * rows["estimate"]).all()


@pytest.mark.parametrize(("load", "scv"), [(0.2, 0), (0.7, 4), (0.99, 0.5)])
def test_mg1_matches_pollaczek_khinchine(load, scv):
    assert_agrees(run(models.line([load], service_scv=scv), "wait"), load**2 * (1 + scv) / (2 * (1 - load)))


def test_tails_of_an_exponential_queue_are_exact():
    rows = run(models.line([0.5, 0.8]), ["wait > 2", "wait(s2) <= 1", "wait(s1)^2"], "5%")
    expected = [0.5 * np.exp(-2), 0.8 * np.exp(-0.5), 1 - 0.8 * np.exp(-0.25), 1.0]
    assert list(rows["measure"][:2]) == ["wait(s1) > 2", "wait(s2) > 2"]
    assert_agrees(rows, expected)


def test_the_nine_station_line():
    """The reference is a separate simulation of the Brownian model, 27.6 +- 0.2."""
    (row,) = run(models.line([0.6] * 8 + [0.9], arrival_scv=8), "wait(s9)", "1%").itertuples()
    assert abs(row.estimate - 27.6) < 0.2 + 4 * row.std_error + row.bias


def test_a_lightly_loaded_station_does_not_set_the_cost():
    rows = [run(models.line([light, 0.95], service_scv=[2, 1]), "wait") for light in (1e-2, 1e-6)]
    assert (rows[1]["status"] == "ok").all()
    assert rows[1]["cost"][0] < 10 * rows[0]["cost"][0]
    assert_agrees(rows[1], [1.5e-12, 0.95**2 / 0.05])


def test_constant_times_give_no_wait():
    rows = run(models.line([0.9, 0.5], arrival_scv=0, service_scv=0), "wait")
    assert rows[["estimate", "ci_high", "status"]].to_numpy().tolist() == [[0, 0, "ok"]] * 2


@pytest.mark.parametrize(
    "cell",
    [
        "b 2: 0.9; a: 0.05",
        '"b 2=0.9, a=0.05"',
        '"b 2 90%, a 5%"',
        '"b 2: 0,9; a: 0,05"',
        "0.9 b 2|0.05 a",
        "b 2 (0.9); a (5%)",
    ],
)
def test_ways_to_write_a_route(write, cell):
    write("line.csv", f"{HEADER}a,1,0.5,{cell}\nb 2,,0.5,\n")
    stations = load(write("spec.yaml", SPEC)).tasks[0].question.model.stations
    assert stations[0].to == pytest.approx({"b 2": 0.9, "a": 0.05})


def test_what_if_reaches_a_station_in_a_table_by_name(rbm, write):
    write(
        "line.csv", "name,arrival_rate,service_rate,to\n受付,1,2,Qualitätsprüfung\nQualitätsprüfung,,1.25,\n"
    )
    write("spec.yaml", SPEC)
    ending = rbm("sweep", "spec.yaml", "--over", "model.stations.受付.service_mean=0.5,0.9")
    assert ending.status == 0
    rows = pd.read_csv("results/spec/estimates.csv").query("measure == 'wait(受付)'")
    assert list(rows["model.stations.受付.service_mean"]) == [0.5, 0.9]
    assert_agrees(rows, [0.5, 8.1])
    line = next(line for line in ending.stdout.splitlines() if line.startswith("受付"))
    assert (line.count("±"), line.count("*")) == (2, 1)


@pytest.mark.parametrize(
    ("model", "grades", "words"),
    [
        (models.line([0.5, 0.9]), ["exact", "exact"], "Jackson"),
        (models.line([0.5, 0.9], service_scv=[1, 3]), ["exact", "exact"], "M/G/1"),
        (
            models.line([0.5, 0.9, 0.4], service_scv=2),
            ["exact", "approximate", "weak"],
            "Brownian approximation",
        ),
    ],
)
def test_says_where_the_model_is_exact(model, grades, words):
    (question,) = load({"model": model, "estimators": "ergodic"}).tasks[0].seen_cases
    assert [row["accuracy"] for row in question.model.tables()["stations"]] == grades
    assert words in question.model.notes(question.measures)[0]


def test_check_gives_utilisations_without_simulating(rbm, write, tmp_path):
    write("line.csv", f"{HEADER}a,1,0.5,b\nb,,0.75,a: 0.2\n")
    ending = rbm("check", write("spec.yaml", SPEC))
    assert "0.625" in ending.stdout
    assert "b, with utilisation 0.938" in ending.stdout
    assert not (tmp_path / "results").exists()


def test_an_unreached_station_gets_a_warning_and_zeros(rbm, write):
    write("line.csv", f"{HEADER}a,1,0.5,\nspare,,2,a\n")
    ending = rbm("run", write("spec.yaml", SPEC))
    assert ending.status == 0
    assert "Nothing reaches station 'spare'" in ending.stderr
    rows = pd.read_csv("results/spec/estimates.csv")
    assert (
        rows.loc[rows["measure"].str.contains("spare"), ["estimate", "ci_high"]].to_numpy().tolist()
        == [[0, 0]] * 3
    )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (f"{HEADER}a,1,0.5,b\nb,,1.2,\n", ["line 3", "station 'b' (row 2)", "overloaded", "1.2"]),
        (f"{HEADER}a,1,0.1,b: 0.7; a: 0.4\nb,,0.1,\n", ["line 2", "station 'a'", "sum to 1.1"]),
        (f"{HEADER}a,1,0.1,b\nb,,0.1,a\n", ["line 3", "station 'b'", "never leaves"]),
        (f"{HEADER}a,1,0.1,pak\npack,,0.1,\n", ["line 2", "station 'a'", "'pak'", "'pack'"]),
        (f"{HEADER}a,1,0.1,\na,,0.1,\n", ["line 3", "station 'a' (row 2)", "same name"]),
        (f"{HEADER}a,,0.1,\n", ["no work arrives"]),
        (f"{HEADER}a,1,-1,\n", ["line 2", "station 'a'", "service_mean"]),
        ("name,arrival_rate,service_mean,service_rate\na,1,0.1,10\n", ["line 2", "station 'a'", "both"]),
        ("name,arrival_rate,service_mean,servers\na,1,0.1,1\nb,1,3.5,2\n", ["line 3", "4 servers"]),
        ("name,arrival_rate,service_mean,Nurses\na,1,0.1,3\n", ["Nurses", "servers"]),
    ],
)
def test_bad_stations_are_refused_by_name_and_row(rbm, write, table, words):
    write("line.csv", table)
    ending = rbm("run", write("spec.yaml", SPEC))
    assert ending.status == 2
    assert all(word in ending.stderr for word in words), ending.stderr


@pytest.mark.parametrize("measure", ["max(wait)", "sojourn(s1) > 2", "wait(s1) * wait(s2)", "wait(nowhere)"])
def test_measures_that_the_model_cannot_give_are_refused(measure):
    with pytest.raises(rbmcli.SpecError, match=r"does not give|no station"):
        run(models.line([0.5, 0.5]), measure)
