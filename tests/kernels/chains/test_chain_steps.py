"""Each kernel against a plain NumPy twin on the same inputs."""

import numpy as np
import pytest
from scipy import special, stats

from rbmcli.inputs.validation import validate
from rbmcli.kernels.chains import garch, gtd1, lindley
from rbmcli.kernels.random import noise, variates
from rbmcli.models.chains.mtgi1 import Mtgi1

FIRST, STEPS = 3, 70
LAWS = np.array([[variates.EXPONENTIAL, 1, 0], [variates.UNIFORM, 0, 1.8], [variates.PARETO, 1, 3]])


@pytest.fixture(params=[1, 5, 40])
def keys(request):
    return np.random.default_rng(request.param).bit_generator.random_raw(request.param)


def inputs(keys, slot):
    tile = np.empty((STEPS, len(keys)))
    noise.fill(tile, keys, None, FIRST, STEPS, slot)
    return tile


def end(kernel, *model, keys, rows=1):
    states = np.ones((rows, len(keys)))
    kernel(*model, states, FIRST, STEPS, keys, None, None)
    return states[0]


def test_garch(keys):
    y = 1.0
    for shock in special.ndtri(inputs(keys, 0)):
        y = 0.1 + 0.2 * y * shock**2 + 0.7 * y
    np.testing.assert_allclose(end(garch.advance, 0.1, 0.2, 0.7, keys=keys), y, rtol=1e-12)


@pytest.mark.parametrize("peak", [1.5, 12.0])
def test_gtd1_and_its_trace(keys, peak):
    rates = peak * np.cos(np.arange(FIRST + STEPS) / 9) ** 2
    path = [np.ones(len(keys))]
    for arrivals in stats.poisson.ppf(inputs(keys, 0), rates[FIRST:, None]):
        path.append(np.maximum(path[-1] + arrivals - 1, 0))
    trace = np.empty((1, STEPS, len(keys)))
    gtd1.advance(rates, np.ones((1, len(keys))), FIRST, STEPS, keys, None, trace)
    np.testing.assert_array_equal(trace[0], path[1:])


def test_single_server_and_fork_join(keys):
    gaps = stats.expon.ppf(inputs(keys, 0))
    services = np.stack([1.8 * inputs(keys, 1), stats.lomax.ppf(inputs(keys, 2), 3)], axis=1)
    wait = stays = 1.0
    for gap, service in zip(gaps, services, strict=True):
        wait = np.maximum(wait + service[0] - gap, 0)
        stays = np.maximum(stays - gap, 0) + service
    np.testing.assert_allclose(end(lindley.advance_wait, LAWS, keys=keys), wait, atol=1e-12)
    np.testing.assert_allclose(end(lindley.advance_fork_join, LAWS, keys=keys, rows=3), stays.max(0))


def test_mtgi1_customer_by_customer(keys):
    model = validate(Mtgi1, {"rate": "1 + sin(3 * t)", "service": {"dist": "uniform", "low": 0, "high": 1.6}})
    time = FIRST + STEPS - 0.5
    length, highs = time / (FIRST + STEPS), model._bounds(time)[:, 1].astype(float)

    def work(key):
        left, clock = 1.0, FIRST * length
        for step in range(FIRST, FIRST + STEPS):
            draws = (noise.keyed_uniform(key, step, slot) for slot in range(1000))
            when = step * length
            while (when := when - np.log1p(-next(draws)) / highs[step]) < (step + 1) * length:
                job, level = 1.6 * next(draws), highs[step] * next(draws)
                if level <= 1 + np.sin(3 * when):
                    left, clock = max(left - (when - clock), 0) + job, when
        return max(left - (time - clock), 0)

    np.testing.assert_allclose(end(model.chain(time).advance, keys=keys), list(map(work, keys)), atol=1e-10)
