"""Run a free-space microwave materials bench, and turn S-parameters into ε, μ and coupling.

The public API is what this package exports. Its modules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from labctl.version import __version__

if TYPE_CHECKING:
    from instruments.errors import InstrumentError
    from labctl.bench.running.scripted import run
    from labctl.correction.calibrated_export import calibrate
    from labctl.errors import InputError
    from labctl.extraction.result import Parameter, Result
    from labctl.loading.networks import load
    from labctl.pipeline.predict import predict
    from labctl.prediction.predict import Prediction
    from labctl.report.notebook import plot
    from labctl.series.scripted import extract

__all__ = [
    "InputError",
    "InstrumentError",
    "Parameter",
    "Prediction",
    "Result",
    "__version__",
    "calibrate",
    "extract",
    "load",
    "plot",
    "predict",
    "run",
]

# Imported on first use, so that `labctl --help` does not wait for numpy.
_HOMES = {
    "InputError": "labctl.errors",
    "InstrumentError": "instruments.errors",
    "Parameter": "labctl.extraction.result",
    "Prediction": "labctl.prediction.predict",
    "Result": "labctl.extraction.result",
    "calibrate": "labctl.correction.calibrated_export",
    "extract": "labctl.series.scripted",
    "load": "labctl.loading.networks",
    "plot": "labctl.report.notebook",
    "predict": "labctl.pipeline.predict",
    "run": "labctl.bench.running.scripted",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'labctl' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
