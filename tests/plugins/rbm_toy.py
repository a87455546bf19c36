"""A plugin for the runner's tests: nothing to compile, a pace that they set, and a log of its batches."""

import os
import time

from rbmcli.plugin import MAIN, Draws, Model, Sampler, Series

BATCH = 100


class Normal(Model):
    """Independent normals."""

    mean: float = 1.0
    dim: int = 1

    @property
    def dimension(self):
        return self.dim

    def default_estimators(self, time):
        return ["toy"]


class Toy(Sampler):
    """Draws them. TOY_PAUSE and TOY_LOG are no options, so they change no task."""

    needs = Normal
    when = "any"

    def series(self, evidence):
        return Series(MAIN, BATCH, BATCH)

    def draw(self, size, stream):
        until = time.monotonic() + float(os.environ.get("TOY_PAUSE", 0))
        if log := os.environ.get("TOY_LOG"):
            with open(log, "a") as file:
                print(*stream.address, file=file)
        while (left := until - time.monotonic()) > 0:
            time.sleep(min(left, 0.02))
            stream.checkpoint()
        return Draws(self.model.mean + stream.generator().standard_normal((self.model.dim, size)), size)
