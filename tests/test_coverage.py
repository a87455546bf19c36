"""A small seeded part of the coverage study, and the study's own power to find a fault."""

import math
from dataclasses import replace

import pytest
from scipy.special import bdtr

from experiments.coverage import study
from experiments.coverage.harness import Case, judge, replicate
from experiments.coverage.study import Effort, Trial

COIN = Case(
    "a coin",
    {"model": {"kind": "markov", "transition": [[0.5, 0.5], [0.5, 0.5]]}, "measures": ["y"], "samples": 256},
)
STANDARD_ERROR = 0.5 / 16


# A far tail takes seconds for each run, so those are left to the study and to the tests of `splitting`.
@pytest.mark.parametrize(
    "family",
    [name for name, m in study.families().items() if hasattr(m, "GENERATORS") and name != "far_tails"],
)
def test_random_models_hold_their_truths(family):
    trials = study.drawn_trials({family: study.families()[family]}, seed=1, models=4, tolerances=["10%"])
    for trial in trials:
        scores = judge(replicate(trial.case, 4, workers=1))
        assert not scores["unfinished"].any(), trial.case
        chances = bdtr(scores["held"], scores["runs"], study.LEAST_OVERALL)
        assert chances.min() * len(scores) > 0.002, f"{trial.case}\n{scores}"


@pytest.mark.parametrize(("shift", "verdict"), [(0, "ok"), (1.5, "MISS")])
def test_the_study_finds_a_bias_of_one_and_a_half_standard_errors(shift, verdict):
    case = replace(COIN, truths={"y1": 1.5 + shift * STANDARD_ERROR})
    finding = study.examine(Trial("markov", case, 1, drawn=True), Effort(20, math.inf, math.inf))
    assert (finding.verdict, finding.error) == (verdict, "")


def test_the_study_finds_an_interval_that_is_too_wide():
    case = replace(COIN, spec={**COIN.spec, "confidence": 1 - 1e-12})
    finding = study.examine(Trial("markov", case, 1, drawn=True), Effort(20, math.inf, math.inf))
    assert finding.verdict == "MISS"
    assert finding.scores["coverage"][0] == 1


def test_a_truth_can_belong_to_one_time():
    case = Case("two times", {**COIN.spec, "sweep": {"time": [1, 2]}}, {("y1", 2): 7})
    assert judge(replicate(case, 2))[["row", "held"]].to_numpy()[1].tolist() == ["y1, time 2", 0]
    with pytest.raises(ValueError, match="no row"):
        replicate(replace(case, truths={("y1", 3): 7}), 2)
