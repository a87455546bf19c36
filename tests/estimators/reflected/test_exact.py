import numpy as np
import pytest
from scipy import stats

import rbmcli
from experiments.exactness import LEVEL, STUDIES, Study, against_transient_laws, transient_cdf
from rbmcli.errors import SpecError
from rbmcli.estimators.reflected.exact import draw_with_work
from rbmcli.estimators.stream import Cancelled, Stream
from tests.support import assert_agrees

PAIR = {"drift": [-1, -1], "covariance": [[1, 0.5], [0.5, 1]], "reflection": [[1, -0.5], [-0.5, 1]]}


def spec(model, time=1, options=None, **keys):
    return {
        "model": {"kind": "rbm", **model},
        "time": time,
        "estimators": {"exact": options},
        "seed": 1,
    } | keys


def study(model, time=1.0):
    return Study("test", model, time, against_transient_laws)


@pytest.mark.parametrize("case", STUDIES[:4], ids=lambda case: case.name)
def test_exact_draws_pass_where_euler_draws_fail(case):
    states, capped = case.exact(1500)
    assert capped == 0 and states.min() > 0
    assert min(case.judge(case, states).values()) > LEVEL
    assert min(case.judge(case, case.euler(1500, steps=32)).values()) < LEVEL


def test_harrisons_tandem_settles_to_its_known_moments():
    tandem = {"drift": [-1, 0], "covariance": "identity", "reflection": [[1, 0], [-1, 1]]}
    rows = rbmcli.run(spec(tandem, 60, measures=["y", "y1 + y2 > 1"], samples=1500), workers=1)
    assert_agrees(rows, [0.5, 0.75, 0.48392386])
    assert (rows["bias"] == 0).all() and (rows["status"] == "ok").all()
    assert (rows["cost"] > 100 * rows["samples"]).all()


def test_far_from_the_faces_the_enclosure_is_closed_and_the_draw_is_gaussian():
    process = study({**PAIR, "start": [50, 60]}).sampler().process
    draws, intervals = draw_with_work(process, 2.0, 5000, Stream(("interior",)), cap=100)
    assert (intervals == 1).all()
    centred = draws.states - np.array([[48], [58]])
    white = np.linalg.solve(np.linalg.cholesky(2 * process.covariance), centred)
    for row in (*white, white.sum(axis=0) / np.sqrt(2)):
        assert stats.kstest(row, stats.norm.cdf).pvalue > LEVEL


def test_units_of_time_and_space_change_neither_the_draws_nor_their_cost():
    units, clock = np.array([2.0**-20, 2.0**12]), 4.0**5
    rescaled = {
        "drift": PAIR["drift"] * units / clock,
        "covariance": PAIR["covariance"] * np.outer(units, units) / clock,
        "reflection": PAIR["reflection"] * np.outer(units, 1 / units),
    }
    plain = study(PAIR).sampler().draw(20, Stream((1,)))
    other = study(rescaled, clock).sampler().draw(20, Stream((1,)))
    assert np.allclose(other.states / units[:, None], plain.states)
    assert other.cost == plain.cost


def test_the_longest_time_allowed_keeps_the_law():
    line = study({"drift": [-1], "covariance": [[1]], "reflection": "identity"}, 9e6)
    states, capped = line.exact(2000)
    assert capped == 0
    assert stats.kstest(states[0], transient_cdf(0, -1, 1, 9e6)).pvalue > LEVEL


def test_the_papers_uniform_refinement_hits_a_cap_that_local_refinement_does_not():
    process = study(PAIR).sampler().process
    local, uniform = (draw_with_work(process, 1.0, 10, Stream((2,)), 5000, way)[0] for way in (True, False))
    assert local.capped == 0 and uniform.capped >= 5


def test_capped_draws_are_kept_and_counted_and_leave_the_bias_unknown():
    draws, intervals = draw_with_work(study(PAIR).sampler().process, 1.0, 100, Stream((3,)), cap=200)
    assert 0 < draws.capped < 100 and intervals.max() <= 200
    assert draws.states.shape == (2, 100) and (draws.states >= 0).all()
    rows = rbmcli.run(spec(PAIR, options={"max_intervals": 200}, samples=100), workers=1)
    assert (rows["status"] == "budget").all() and rows["bias"].isna().all() and (rows["samples"] == 100).all()


def test_a_batch_that_is_no_longer_wanted_stops():
    with pytest.raises(Cancelled):
        study(PAIR).sampler().draw(10**6, Stream((4,), cancelled=lambda: True))


@pytest.mark.parametrize(
    ("refused", "words"),
    [
        (spec({**PAIR, "covariance": [[1, 0], [0, 0]]}), "singular: y2 has no noise.*adaptive-mlmc"),
        (spec({**PAIR, "covariance": [[1, -1], [-1, 1]]}), "singular.*every direction.*adaptive-mlmc"),
        (spec(PAIR, time="steady"), "does not fit"),
        (spec(PAIR, time=1e9), "rounding would show"),
        (spec({**PAIR, "covariance": [[1, 0], [0, 1e-20]]}), "y2 is pushed"),
        (spec({**PAIR, "drift": [1e20, 1e20]}, time=1e300), "overflow"),
        (spec(PAIR, options={"max_intervals": 1e9}), "max_intervals.*within 50,000,000"),
        (spec({"kind": "symmetric", "dim": 101}), "above 100 dimensions"),
    ],
)
def test_refusals(refused, words):
    with pytest.raises(SpecError, match=words):
        rbmcli.run(refused)
