"""The compiled schemes against plain NumPy twins, driven by the same noise."""

import numpy as np
import pytest

from rbmcli.estimators.diffusions import stepper as module
from rbmcli.estimators.diffusions.grid import Grid
from rbmcli.estimators.diffusions.schemes import Scheme
from rbmcli.estimators.diffusions.stepper import DiffusionPaths, Noise, Stepper
from rbmcli.estimators.stream import Stream
from rbmcli.models.diffusions.sde import Sde

MODEL = Sde(
    drift=["t - y1", "sin(y1)"], volatility=[["y2", "0.5", 0], ["y1 * y2", 0, "cos(y2)"]], start=[0.3, 0.5]
)


def twin(increments, step, milstein):
    y = np.tile([[0.3], [0.5]], increments.shape[-1])
    zero, one = np.zeros_like(y[0]), np.ones_like(y[0])
    for index, noise in enumerate(increments):
        b = np.array([[y[1], one / 2, zero], [y[0] * y[1], zero, np.cos(y[1])]])
        slopes = np.array(
            [[[zero, zero, zero], [y[1], zero, zero]], [[one, zero, zero], [y[0], zero, -np.sin(y[1])]]]
        )
        products = noise[:, None] * noise[None] - step * np.eye(3)[..., None]
        y = (
            y
            + step * np.array([index * step - y[0], np.sin(y[0])])
            + np.einsum("ijn,jn->in", b, noise)
            + milstein * np.einsum("ljn,likn,jkn->in", b, slopes, products) / 2
        )
    return y


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
@pytest.mark.parametrize("chunk", [100, 2**16])
def test_fine_antithetic_and_coarse_paths_match_the_twin(scheme, chunk, monkeypatch):
    monkeypatch.setattr(module, "_CHUNK_NORMALS", chunk)
    stream, steps, size, step, milstein = Stream((1,)), 8, 300, 0.5 / 8, scheme == "milstein"
    stepper = Stepper(MODEL.diffusion(), Scheme(milstein))
    paths = DiffusionPaths(stepper, stepper.starts(size), stream, coupled=True)
    paths.move(Grid.at_most(np.array([0, 0.5]), 2 * step), 1)
    fine = np.sqrt(step) * Noise(stream, size).draw(steps, 3, 0)[0][..., :size].astype(float)
    expected = [twin(fine, step, milstein)]
    if milstein:
        expected.append(twin(fine[np.arange(steps) ^ 1], step, milstein))
    expected.append(twin(fine[::2] + fine[1::2], 2 * step, milstein))
    np.testing.assert_allclose(paths.states(), expected, atol=1e-12)
