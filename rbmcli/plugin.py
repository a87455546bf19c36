"""All that an outside model or estimator may import from rbmcli. These names are kept across releases."""

from rbmcli.errors import SpecError
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.sample_mean import MAIN, Draws, SampleMean, Sampler
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import Options
from rbmcli.models.base import STEADY, Model
from rbmcli.models.reflected.base import ReflectedModel
from rbmcli.models.reflected.process import Process

__all__ = [
    "MAIN",
    "STEADY",
    "Draws",
    "Evidence",
    "Measures",
    "Model",
    "Moments",
    "Options",
    "Process",
    "ReflectedModel",
    "SampleMean",
    "Sampler",
    "Series",
    "SpecError",
    "Stream",
    "Summary",
]
