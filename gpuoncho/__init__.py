"""A microsimulator of onchocerciasis for CPUs and NVIDIA GPUs.

The names in `__all__` are the public interface. Submodules are not, and may change, but for those
of `theory`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpuoncho.errors import InputError, InputWarning, RunError
from gpuoncho.version import __version__

if TYPE_CHECKING:
    from gpuoncho.api import duration, load, read, report, run, scenarios
    from gpuoncho.benchmarking.bench import Benchmark, bench
    from gpuoncho.campaigns.campaign import Campaign
    from gpuoncho.campaigns.coordinator import campaign, estimate_campaign
    from gpuoncho.campaigns.endgame import export_endgame
    from gpuoncho.diagnosis import doctor
    from gpuoncho.fitting.duration import Duration
    from gpuoncho.fitting.establishment.fit import fit_establishment
    from gpuoncho.fitting.estimates import Fit
    from gpuoncho.fitting.exposure.fit import fit_exposure
    from gpuoncho.fitting.forecast.fit import forecast
    from gpuoncho.fitting.forecast.result import Forecast
    from gpuoncho.fitting.lifespan.fit import fit_lifespan
    from gpuoncho.fitting.lifespan.result import LifespanFit
    from gpuoncho.fitting.mortality.fit import fit_mortality
    from gpuoncho.fitting.nodules.fit import fit_nodules
    from gpuoncho.reproducing.reproduction import Reproduction, reproduce
    from gpuoncho.results.results import Results
    from gpuoncho.scenario.importing import import_endgame
    from gpuoncho.scenario.schema import Scenario
    from gpuoncho.simulation import Simulation

__all__ = [
    "Benchmark",
    "Campaign",
    "Duration",
    "Fit",
    "Forecast",
    "InputError",
    "InputWarning",
    "LifespanFit",
    "Reproduction",
    "Results",
    "RunError",
    "Scenario",
    "Simulation",
    "__version__",
    "bench",
    "campaign",
    "doctor",
    "duration",
    "estimate_campaign",
    "export_endgame",
    "fit_establishment",
    "fit_exposure",
    "fit_lifespan",
    "fit_mortality",
    "fit_nodules",
    "forecast",
    "import_endgame",
    "load",
    "read",
    "report",
    "reproduce",
    "run",
    "scenarios",
]

# Imported on first use, because numba alone takes longer than `gpuoncho --help` may.
_HOMES = {
    **dict.fromkeys(("bench", "Benchmark"), "benchmarking.bench"),
    "Campaign": "campaigns.campaign",
    **dict.fromkeys(("campaign", "estimate_campaign"), "campaigns.coordinator"),
    "export_endgame": "campaigns.endgame",
    "import_endgame": "scenario.importing",
    "Results": "results.results",
    "Scenario": "scenario.schema",
    "Simulation": "simulation",
    "doctor": "diagnosis",
    "Duration": "fitting.duration",
    "forecast": "fitting.forecast.fit",
    "Forecast": "fitting.forecast.result",
    **dict.fromkeys(("reproduce", "Reproduction"), "reproducing.reproduction"),
    "Fit": "fitting.estimates",
    **{
        f"fit_{name}": f"fitting.{name}.fit"
        for name in ("establishment", "exposure", "lifespan", "mortality", "nodules")
    },
    "LifespanFit": "fitting.lifespan.result",
    **dict.fromkeys(("duration", "load", "read", "report", "run", "scenarios"), "api"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuoncho' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gpuoncho.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
