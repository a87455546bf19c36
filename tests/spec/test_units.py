import pandas as pd
import pytest

from rbmcli.errors import SpecError
from rbmcli.spec.experiment import load
from rbmcli.spec.optimise import load_problem
from tests.inputs.forms import identity, network, saved

BARE = {"name": "desk", "arrival_rate": 0.2, "service_mean": 3}
TIMED = {"name": "desk", "arrival_rate": "12/h", "service_mean": "3 min"}
TRIANGLE = {"dist": "triangular", "low": 1, "mode": 2, "high": 6}


def desk(station=TIMED, **top):
    return network(top, stations=[station])


@pytest.mark.parametrize(
    ("timed", "bare"),
    [
        ({"service_sd": "90 s"}, {"service_sd": 1.5}),
        ({"patience": "1 h 30 min"}, {"patience": 90}),
        ({"uptime": "2 days", "repair": "0:20:00"}, {"uptime": 2880, "repair": 20}),
        ({"patience": "triangular(1, 2, 6) min"}, {"patience": TRIANGLE}),
        ({"patience": "triangular(60 s, 2 min, 0.1 h)"}, {"patience": TRIANGLE}),
        (
            {"patience": {"dist": "triangular", "low": 60, "mode": 120, "high": 360, "unit": "s"}},
            {"patience": TRIANGLE},
        ),
        ({"patience": "empirical([1 h, 30 s])"}, {"patience": "empirical(60, 0.5)"}),
        ({"patience": pd.Timedelta("90s")}, {"patience": 1.5}),
        (
            {"patience": {"dist": "empirical", "values": pd.to_timedelta([60, 30], "s")}},
            {"patience": "empirical(1, 0.5)"},
        ),
        ({"arrival_rate": "3 calls per 15 min"}, {}),
    ],
)
def test_a_value_with_a_unit_gives_the_task_of_its_bare_number(timed, bare):
    assert identity(desk(TIMED | timed, unit="min")) == identity(desk(BARE | bare))


def test_the_unit_is_that_of_the_service_times_unless_one_is_chosen():
    assert desk().resolved["unit"] == "minutes"
    in_hours = desk(unit="h")
    assert in_hours.resolved["unit"] == "hours"
    assert identity(in_hours) == identity(desk(BARE | {"arrival_rate": 12, "service_mean": 0.05}))


def test_times_thresholds_and_tolerances_take_units():
    timed = desk(
        time={"from": "1 h", "to": "2 h", "step": "30 min"}, measures="wait <= 30 s", tolerance="6 s"
    )
    assert identity(timed) == identity(desk(BARE, time=[60, 90, 120], measures="wait <= 0.5"))
    (task,) = timed.tasks
    assert (task.question.measures.rows[0].name, task.goal.tolerances[0].size) == ("wait(desk) <= 30 s", 0.1)


def test_a_formula_and_a_file_of_data_are_converted(tmp_path):
    data = {"dist": "empirical", "file": saved(tmp_path, "took (s)\n30\n90\n")}
    station = {"name": "desk", "arrival_rate": "12 + 6 * (t > 30) per hour", "service": data}
    model = desk(station, unit="min", time=60).tasks[0].question.model
    assert model.stations[0].service.values == pytest.approx((0.5, 1.5))
    assert model.traffic_until(60).offered == pytest.approx([0.25])


def test_every_task_of_a_sweep_has_one_unit():
    key = "model.stations.desk.service_mean"
    expected = identity(desk(BARE, sweep={key: [3, 3.5, 4]}))
    assert identity(desk(sweep={key: ["3 min", "210 s", "240 s"]})) == expected
    assert identity(desk(sweep={key: {"from": "3 min", "to": "4 min", "step": "30 s"}})) == expected


def test_a_search_keeps_the_unit_and_reads_it_in_its_requirements():
    vary = {"s": {"key": "model.stations.desk.service_mean", "from": "60 s", "to": "3 min", "step": "60 s"}}
    search = {"vary": vary, "maximise": "s", "require": "wait(desk) <= 90 s"}
    problem = load_problem(
        {"model": {"kind": "network", "stations": [TIMED]}, "optimise": search, "unit": "min"}
    )
    assert problem.space.values == [[60, 120, 180]]
    assert problem.space.task((1,)).question.model.stations[0].service_mean == 2
    assert problem.requirements[0].limit.at({}).item() == 1.5


def test_a_bare_number_beside_one_unit_is_pointed_out():
    (note,) = desk(BARE | {"service_mean": "3 min"}).notes
    assert "numbers without a unit are taken in minutes" in note
    assert not desk(BARE | {"service_mean": "3 min"}, unit="min").notes


def test_any_model_may_name_its_unit():
    spec = {"model": {"kind": "rbm", "drift": -1}, "time": "2 h"}
    assert load(spec | {"unit": "min"}).tasks[0].question.time == 120
    with pytest.raises(SpecError, match="has a unit, and the model has none"):
        load(spec)


@pytest.mark.parametrize(
    ("station", "top", "message"),
    [
        (TIMED, {"time": 8}, "time: the unit of this is not clear, beside '12/h' and '3 min'"),
        (TIMED | {"patience": 5}, {}, "patience: the unit of this is not clear"),
        (TIMED, {"scenarios": {"a": {}, "b": {"model.stations.desk.service_mean": 2}}}, "is not clear"),
        (TIMED | {"arrival_rate": "5 min"}, {}, "is a time, not a rate"),
        (BARE, {"measures": "wait > 20 s"}, "has a unit, and the model has none"),
        (BARE, {"time": "8 h"}, "the unit of this is not clear, beside '8 h'"),
        (BARE, {"unit": "months"}, "unit: 'months' is not a unit of time"),
        (BARE, {"sweep": {"unit": ["s", "min"]}}, "cannot be swept"),
    ],
)
def test_an_unclear_unit_is_refused(station, top, message):
    with pytest.raises(SpecError) as refusal:
        desk(station, **top)
    assert message in str(refusal.value)


def test_the_results_show_their_unit(rbm, write):
    spec = write("desk.yaml", f"model: {{kind: network, stations: [{TIMED}]}}\ntolerance: 20%\nseed: 1")
    assert "times in minutes" in rbm("check", spec).stdout
    assert "times in minutes" in rbm("run", spec).stdout
    assert "times in minutes" in rbm("report", "results").stdout
