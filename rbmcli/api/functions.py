"""What the commands do, as functions."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from rbmcli.api.arguments import Subject, check_count, spec_of, working
from rbmcli.api.models import File
from rbmcli.api.result import Result
from rbmcli.errors import Place, SpecError, listed
from rbmcli.results.folders import results_folder
from rbmcli.results.reading import find_results, read_results
from rbmcli.results.store import ESTIMATES
from rbmcli.runner.experiment import run_experiment, warn_of_models
from rbmcli.runner.sampling import sample_to_file, sampling_task
from rbmcli.search.optimise import run_search
from rbmcli.spec import experiment as experiments
from rbmcli.spec.optimise import load_problem

_log = logging.getLogger(__name__)

Measures: TypeAlias = str | Sequence[str | Mapping[str, str]] | Mapping[str, str]
Time: TypeAlias = str | timedelta | ArrayLike | Mapping[str, float | str]
Estimators: TypeAlias = str | Sequence[str] | Mapping[str, Mapping[str, Any] | None]
Tolerance: TypeAlias = float | str | Mapping[str, float | str]


def simulate(
    model: Subject,
    measures: Measures | None = None,
    *,
    time: Time | None = None,
    unit: str | None = None,
    estimators: Estimators | None = None,
    tolerance: Tolerance | None = None,
    confidence: float | str | None = None,
    max_seconds: float | None = None,
    samples: int | None = None,
    seed: int | None = None,
    replications: int | None = None,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    derivatives: str | Sequence[str] | None = None,
    sweep: Mapping[str, Any] | None = None,
    name: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: File | None = None,
    fresh: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Result:
    """Estimate measures of a model, with confidence intervals, as `rbm run` does.

    The arguments from `measures` to `name` are a spec's keys. If `model` is a whole spec, those that you give
    replace its own. Bad input raises `SpecError`. A run that falls short raises nothing: see `Result.ok`.

    Args:
        model: A model such as `RBM(...)`; a mapping with a model's `kind` and keys; or a whole spec, as a
            mapping or a path.
        measures: Formulas to estimate: one, a list, or a mapping from names. The default is the model's own.
        time: "steady", which is the default; a time; several times; or a mapping of `from`, `to` and `step`.
        unit: The unit of time of the results and of every bare number, such as "min". The default is that of
            a network's own times, if it has some like "5 min".
        estimators: A name, a list of names, or a mapping from names to options. The default is the best that
            fits.
        tolerance: The half-width wanted of each interval: a distance, a share such as "1%" (the default), or
            a mapping from measures to either.
        confidence: The share of intervals that should hold the truth. The default is 0.95.
        max_seconds: The time budget of each task. The default is 600, unless the work is fixed.
        samples: A fixed number of samples, whatever the tolerance.
        seed: Decides all the random numbers. The default is drawn, and is then `Result.seed`.
        replications: How many times each task is repeated with independent random numbers.
        scenarios: Names, each with the keys that it changes. The first is the baseline, and the table
            `differences` compares the others with it.
        derivatives: Keys to differentiate the measures by, such as "model.drift.*". They make the table
            `derivatives`.
        sweep: Keys, each with the values to run, such as `{"model.dim": [5, 10]}`.
        name: The experiment's name. The default is the spec's, or else "experiment".
        overrides: Further keys to set, each by its path, such as `{"model.drift.1": -2}`.
        out: Results are kept in `out/<name>/`, and a second call resumes them. Without it nothing is written.
        fresh: Whether to set the earlier results in `out` aside and start again.
        workers: The number of threads. The default is one for each core.
        client: A Dask client, or a scheduler's address, to run on instead. Your client is left open.
        progress: Whether work that takes a while shows a progress bar.

    Example:
        >>> result = rbmcli.simulate(rbmcli.RBM(drift=-1), ["y1", "y1^2"], tolerance="1%", seed=1)
        >>> result.estimates[["measure", "estimate", "status"]].round(1)
          measure  estimate status
        0      y1       0.5     ok
        1    y1^2       0.5     ok
    """
    keys = {
        "name": name, "time": time, "measures": measures, "estimators": estimators, "tolerance": tolerance,
        "confidence": confidence, "max_seconds": max_seconds, "samples": samples, "seed": seed,
        "replications": replications, "scenarios": scenarios, "derivatives": derivatives, "sweep": sweep,
        "unit": unit,
    }  # fmt: skip
    experiment, root = experiments.load(*spec_of(model, keys, overrides)), _root(out)
    with working(experiment.name, workers, client, progress) as (executor, report):
        results = run_experiment(experiment, executor, root, fresh, report=report)
    return Result(results, root and results_folder(root, experiment))


def optimise(
    model: Subject,
    measures: Measures | None = None,
    *,
    vary: Mapping[str, Mapping[str, Any]] | None = None,
    minimise: str | None = None,
    maximise: str | None = None,
    require: str | Sequence[str] | None = None,
    time: Time | None = None,
    unit: str | None = None,
    estimators: Estimators | None = None,
    tolerance: Tolerance | None = None,
    confidence: float | str | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    name: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: File | None = None,
    fresh: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Result:
    """Find the best plan that meets some requirements, as `rbm optimise` does.

    The result's table `optimum` has the winner, and `candidates` has every plan that was tried. Its estimates
    are the winner's, from fresh random numbers. If no plan meets the requirements, `Result.ok` is false and
    the notes name the nearest. If none is even stable, `SpecError` is raised.

    Args:
        model: A model or a whole spec, as for `simulate`. A spec's `optimise` key supplies what you omit.
        measures: A mapping from names to formulas. The objective and the requirements use these names.
        vary: Names, each with the `key` that it sets and a range `from`, `to` and `step` (1 unless given).
        minimise: The objective: a formula of the varied names and the measures' names.
        maximise: An objective to make large, instead.
        require: Comparisons that a plan must meet, such as "quick >= 0.8".
        time: When the model is observed, as for `simulate`.
        unit: The unit of time, as for `simulate`.
        estimators: The estimator, as for `simulate`.
        tolerance: The half-width wanted of the winner's intervals, as for `simulate`.
        confidence: The share of intervals that should hold the truth. The default is 0.95.
        max_seconds: The time budget.
        seed: Decides all the random numbers. The default is drawn, and is then `Result.seed`.
        name: The experiment's name. The default is the spec's, or else "experiment".
        overrides: Further keys to set, each by its path, such as `{"model.drift.1": -2}`.
        out: Results are kept in `out/<name>/`, and a second call resumes them. Without it nothing is written.
        fresh: Whether to set the earlier results in `out` aside and start again.
        workers: The number of threads. The default is one for each core.
        client: A Dask client, or a scheduler's address, to run on instead. Your client is left open.
        progress: Whether work that takes a while shows a progress bar.

    Example:
        >>> result = rbmcli.optimise(
        ...     rbmcli.RBM(drift=-1),
        ...     measures={"work": "y1"},
        ...     vary={"drift": {"key": "model.drift", "from": -6, "to": -1}},
        ...     maximise="drift",
        ...     require="work <= 0.2",
        ...     seed=1,
        ... )
        >>> result.tables["optimum"]["drift"].item()
        -3
    """
    keys = {
        "name": name, "time": time, "measures": measures, "estimators": estimators, "tolerance": tolerance,
        "confidence": confidence, "max_seconds": max_seconds, "seed": seed, "optimise.vary": vary,
        "optimise.minimise": minimise, "optimise.maximise": maximise, "optimise.require": require,
        "unit": unit,
    }  # fmt: skip
    problem, root = load_problem(*spec_of(model, keys, overrides)), _root(out)
    with working(problem.experiment.name, workers, client, progress) as (executor, report):
        results = run_search(problem, executor, root, fresh, report=report)
    return Result(results, root and results_folder(root, problem.experiment))


def sample(
    model: Subject,
    n: int,
    *,
    time: Time | None = None,
    unit: str | None = None,
    estimators: Estimators | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Draw independent states of a model, or whole paths, as `rbm sample` does.

    The DataFrame has a row for each draw, and the columns y1..yd. For several times it has a row for each
    path and time, and also the columns `path` and `time`. Its `attrs` hold the `seed`, the `estimator` and
    any `warnings`, such as that the draws follow the model's law only approximately.

    Args:
        model: A model or a whole spec, as for `simulate`.
        n: How many draws or paths.
        time: "steady", which is the default; a time; or several times, which gives paths.
        unit: The unit of time, as for `simulate`.
        estimators: The sampler's name, or a mapping from it to its options. The default is the least biased.
        max_seconds: A time budget. If it runs out, there are fewer draws and a warning.
        seed: Decides all the random numbers. The default is drawn.
        overrides: Further keys to set, each by its path, such as `{"model.drift.1": -2}`.
        workers: The number of threads. The default is one for each core.
        client: A Dask client, or a scheduler's address, to run on instead. Your client is left open.
        progress: Whether work that takes a while shows a progress bar.

    Example:
        >>> draws = rbmcli.sample(rbmcli.SDE(drift="-y", volatility=1), 1000, time=1, seed=1)
        >>> draws.shape, list(draws.columns), draws.attrs["seed"]
        ((1000, 1), ['y1'], 1)
    """
    check_count(n, "n", "draws")
    keys = {"time": time, "unit": unit, "estimators": estimators, "max_seconds": max_seconds, "seed": seed}
    experiment = experiments.load(*spec_of(model, keys, overrides))
    task = sampling_task(experiment)
    doubts = warn_of_models([task])
    with tempfile.TemporaryDirectory(prefix="rbm-") as folder:
        with working(experiment.name, workers, client, progress) as (executor, report):
            sampling = sample_to_file(
                task, int(n), to := Path(folder, "draws.parquet"), executor, False, report
            )
        draws = pd.read_parquet(to)
    for warning in sampling.warnings():
        _log.warning("%s", warning)
    draws.attrs.update(
        seed=sampling.seed, estimator=task.estimator_name, warnings=doubts + sampling.warnings()
    )
    return draws


def load(path: File) -> Result:
    """Open results that a command, or a function with `out`, has stored.

    Args:
        path: One experiment's folder, such as "results/line".

    Example:
        >>> stored = rbmcli.simulate(rbmcli.RBM(drift=-1), name="queue", seed=1, out="results")
        >>> rbmcli.load("results/queue").estimates["estimate"].equals(stored.estimates["estimate"])
        True
    """
    own = (folder := Path(path)) / ESTIMATES
    first, *others = [own] if own.is_file() else find_results([folder])
    if others:
        remedy = f"Name one of: {listed(table.parent for table in (first, *others))}"
        raise SpecError("this folder holds several experiments", remedy, place=Place(str(folder)))
    return Result(read_results(first), first.parent)


def estimates_of(spec: experiments.Source, out: File | None, workers: int | None) -> pd.DataFrame:
    """What `rbmcli.run` does. It takes only a whole spec, and shows no progress."""
    experiment = experiments.load(spec)
    with working(experiment.name, workers, None, progress=False) as (executor, _):
        return run_experiment(experiment, executor, _root(out)).estimates


def _root(out: File | None) -> Path | None:
    return None if out is None else Path(out)
