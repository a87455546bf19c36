"""The mechanisms of `events` in steady state: controls, warm-up, and networks that have no steady state."""

import numpy as np
import pytest

import rbmcli
from experiments import models
from rbmcli.errors import Unstable
from rbmcli.estimators.networks.chain import Chain
from rbmcli.estimators.networks.line import Line
from rbmcli.estimators.networks.settling import Settling
from rbmcli.estimators.stream import Stream
from rbmcli.models.networks import scales
from rbmcli.spec.experiment import load
from tests.support import assert_agrees


def network(*stations, **keys):
    named = [{"name": name, **station} for name, station in zip("abcd", stations, strict=False)]
    return {"kind": "network", "stations": named, **keys}


def run(model, measures="wait", tolerance="5%"):
    return rbmcli.run({"model": model, "measures": measures, "tolerance": tolerance, "seed": 1}, workers=1)


def estimator(model, measures="wait"):
    return load({"model": model, "measures": measures}).tasks[0].estimator()


def stretch(chain, spans, seed=1):
    settling = Settling(chain)
    span = settling.first_span
    return chain.run([settling.warm_up(span), *[span] * spans], Stream((seed,)).words(1), bool)


def route(*steps):
    return [{"station": station, "service": mean, "priority": priority} for station, mean, priority in steps]


EVERY_FEATURE = network(
    {"servers": 2, "discipline": "preemptive", "uptime": 20, "repair": "erlang(2, k=2)"},
    {"capacity": 4, "patience": 6},
    {"discipline": "sharing"},
    classes=[
        {
            "name": "x",
            "arrival_rate": 0.25,
            "arrival_scv": 2,
            "batch": {"dist": "empirical", "values": [1, 3]},
            "route": [*route(("a", 1, 2), ("b", 0.8, 1)), {"station": "c", "service": 0.5, "to": {"a": 0.2}}],
        },
        {"name": "z", "population": 2, "route": route(("a", 0.5, 1), ("c", 1, 1))},
    ],
)
LINE = models.line([0.7, 0.5, 0.8, 0.6], arrival_scv=2, service_scv=[0.3, 0, 3, 1])


@pytest.mark.parametrize(("model", "kind"), [(EVERY_FEATURE, Chain), (LINE, Chain), (LINE, Line)])
def test_every_control_has_mean_zero(model, kind):
    controls = stretch(estimator(model)._chain_of(kind), 2000).controls
    spreads = controls.std(axis=-1)
    assert (spreads > 0).sum() > 8 * len(controls)
    assert (abs(controls.mean(axis=-1)) <= 4.5 * spreads / np.sqrt(2000)).all()


@pytest.mark.parametrize(
    ("model", "kind", "least"),
    [
        (models.line([0.9]), Chain, 30),
        (models.line([0.9]), Line, 30),
        (models.line([0.8] * 3), Line, 3),
        (network({"servers": 10, "arrival_rate": 9, "service": 1}), Chain, 5),
        (network({"arrival_rate": 0.6, "service": 1, "to": "b"}, {"service": 1, "to": {"a": 0.3}}), Chain, 3),
    ],
)
def test_controls_fitted_on_one_run_cut_the_variance_of_another(model, kind, least):
    chain = estimator(model)._chain_of(kind)
    weights, other = chain.fit([stretch(chain, 256)]), stretch(chain, 1024, seed=2)

    def variance(totals):
        residuals = (
            totals - totals.mean(axis=1, keepdims=True) * other.bases / other.bases.mean(axis=1)[:, None]
        )
        return residuals.reshape(len(totals), -1, 8).sum(axis=2).var(axis=1)

    assert (variance(other.totals) > least * variance(chain.controlled_totals(other, weights))).all()


def test_the_recursion_and_the_engine_agree_on_a_line_listed_out_of_order():
    model = {**LINE, "stations": [LINE["stations"][k] for k in (2, 0, 3, 1)]}
    measures = ["wait", "number", "queue(s3)", "utilisation(s2)", "throughput(s4)", "total_sojourn"]
    assert type(estimator(model, measures)._chain) is Line
    assert type(estimator(model, [*measures, "wait(s1) > 1"])._chain) is Chain
    line, engine = run(model, measures, "2%"), run(model, [*measures, "wait(s1) > 1"], "3%")[:-1]
    both = line.assign(std_error=np.hypot(line["std_error"], engine["std_error"]))
    assert_agrees(both, engine["estimate"])


def test_the_end_of_a_long_line_has_time_to_fill():
    assert_agrees(run(models.line([0.8] * 150), ["wait(s150)", "total_sojourn"]), [3.2, 600])


def test_long_services_have_time_to_build_up():
    station = {"servers": "unlimited", "arrival_rate": 100, "service": "lognormal(mean=1, scv=4)"}
    assert_agrees(run(network(station), "number", "1%"), [100])


def test_a_warm_up_that_is_too_short_shows_in_the_bias(monkeypatch):
    """Nothing leaves the delay before time 100."""
    model = network({"servers": "unlimited", "arrival_rate": 10, "service": "deterministic(100)"})
    spec = {"model": model, "measures": "number", "samples": 32, "seed": 1}
    (sound,) = rbmcli.run(spec, workers=1).itertuples()
    monkeypatch.setattr(Settling, "warm_up", lambda self, span: 20.0)
    (short,) = rbmcli.run(spec, workers=1).itertuples()
    assert short.bias > 10 * sound.bias
    assert short.ci_low < 1000 < short.ci_high


LU_KUMAR = [
    {
        "name": "x",
        "arrival_rate": 1,
        "route": route(("a", 0.1, 2), ("b", 0.6, 1), ("b", 0.1, 2), ("a", 0.6, 1)),
    }
]
RYBKO_STOLYAR = [
    {"name": name, "arrival_rate": 1, "route": route((first, 0.1, 2), (second, 0.6, 1))}
    for name, first, second in ("xab", "zba")
]


def blocking_loop(room):
    return network(
        {"service": 1, "arrival_rate": 0.3, "capacity": room, "to": "b"},
        {"service": 1, "capacity": room, "to": {"a": 0.3}},
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (network({}, {}, classes=LU_KUMAR), "grows without limit at a, b"),
        (network({}, {}, classes=RYBKO_STOLYAR), "grows without limit at a, b"),
        (
            network({"service": 1, "arrival_rate": 0.7, "to": "b"}, {"service": 1, "capacity": 1}),
            "limit at a",
        ),
        (
            network({"service": 1, "arrival_rate": 2, "capacity": 3, "to": "b"}, {"service": 2.5}),
            "'b'.*3 servers",
        ),
        (network({"service": 1, "arrival_rate": 4.5, "servers": 2}), "'a'.*5 servers"),
        (blocking_loop(2), "deadlock: a, b"),
    ],
)
def test_a_network_without_a_steady_state_is_refused_by_name(model, words):
    with pytest.raises(Unstable, match=words):
        run(model)


def test_a_deadlock_too_rare_to_see_is_doubtful():
    assert set(run(blocking_loop(40))["status"]) == {"doubtful"}


def test_a_repair_too_rare_to_meet_is_doubtful(monkeypatch):
    monkeypatch.setattr(scales, "_MOST_VISITS_PER_SHOCK", 64)
    station = {"service": 1, "arrival_rate": 0.5, "uptime": 1e8, "repair": 1e4}
    monkeypatch.setattr(scales.Scales, "correlation_time", 10.0)
    assert list(run(network(station))["status"]) == ["doubtful"]


def test_a_wait_that_is_never_seen_meets_an_absolute_tolerance():
    (row,) = run(network({"service": 1, "servers": 30, "arrival_rate": 2}), tolerance=0.01).itertuples()
    assert (row.status, row.estimate) == ("ok", 0)
    assert 0 < row.ci_high <= 0.01


def pareto(shape):
    return network({"arrival_rate": 0.5, "service": {"dist": "pareto", "scale": shape - 1, "shape": shape}})


def test_a_wait_with_no_mean_is_refused():
    with pytest.raises(rbmcli.SpecError, match="no mean"):
        run(pareto(1.8))


@pytest.mark.parametrize(
    ("shape", "statuses"), [(1.8, ["doubtful"]), (3, ["ok", "doubtful"]), (6, ["ok", "ok"])]
)
def test_heavy_tails_put_only_the_rows_without_a_variance_in_doubt(shape, statuses):
    rows = run(pareto(shape), ["wait > 0", "wait"][: len(statuses)], "30%")
    assert list(rows["status"]) == statuses


def test_a_tighter_tolerance_carries_on_from_stored_work(rbm, write, tmp_path):
    spec = write("spec.yaml", str({"model": EVERY_FEATURE, "measures": "wait(a)", "seed": 1}))
    journal = tmp_path / "results" / "spec" / "journal.jsonl"
    assert rbm("run", spec, "--set", "tolerance=10%").status == 0
    first = journal.read_text()
    assert rbm("run", spec, "--set", "tolerance=1%").status == 0
    assert journal.read_text().startswith(first)
    assert journal.read_text().count("pilot") == first.count("pilot") > 0
    assert len(journal.read_text()) > len(first)
