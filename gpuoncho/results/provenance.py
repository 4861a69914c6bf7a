"""How a result was made."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

from gpuoncho.scenario.schema import Scenario
from gpuoncho.version import __version__
from gpuoncho_kernels import ENGINE_VERSION


@dataclass(frozen=True)
class Calibration:
    """What `calibrate_to` found. `reached` is the mean of `measure` over `replicates` villages of its own."""

    measure: str
    target: float
    year: float
    annual_biting_rate: float
    reached: float
    standard_error: float
    replicates: int
    source: dict[str, float] | None = None  # the keys of `transmission.source`, if the target needed one

    def as_keys(self, table: str) -> dict[str, Any]:
        """The overrides that put it in place, under `transmission` or an arm."""
        source = {f"{table}.source": self.source} if self.source else {}
        return {f"{table}.annual_biting_rate": self.annual_biting_rate} | source

    def __str__(self) -> str:
        name, form = ("CMFL", ".1f") if self.measure == "cmfl" else ("mf prevalence", ".1%")
        if self.measure == "cmfl" and self.target < 3:
            form = ".3f"
        fed = ""
        if self.source:
            share = self.source["untreated"]
            when = "" if share == 1 else f" in {share:.0%} of replicates"
            untreated = f"shares any vector control, but gets no drugs{when}" if share else "has the same programmes"
            fed = (
                " Infection this light cannot persist in an isolated village, so "
                f"{self.source['share']:.0%} of the flies come from a source "
                f"village with a biting rate of {self.source['annual_biting_rate']:,.0f}, which {untreated}."
            )
        return (
            f"An annual biting rate of {self.annual_biting_rate:,.0f} gives {name} {self.reached:{form}} "
            f"± {self.standard_error:{form}} in year {round(self.year, 2):g} "
            f"(target {self.target:{form}}; mean and standard error of {self.replicates} villages).{fed}"
        )


@dataclass(frozen=True)
class ResumedFrom:
    """A checkpoint that a run went on from: its date as a decimal year, and what simulated the time before it."""

    year: float
    gpuoncho: str
    engine_version: int


@dataclass(frozen=True)
class Provenance:
    backend: str
    hardware: str
    engine_version: int
    versions: dict[str, str]
    calibration: Calibration | None
    by_preset: dict[str, Calibration] = field(default_factory=dict)  # of the arms that have a preset of their own
    resumed_from: tuple[ResumedFrom, ...] = ()  # the earliest first

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Provenance":
        """The reverse of `dataclasses.asdict`. Earlier formats lack the later fields."""
        calibration = values.get("calibration")
        return cls(
            values["backend"],
            values["hardware"],
            int(values["engine_version"]),
            values["versions"],
            calibration and Calibration(**calibration),
            {preset: Calibration(**each) for preset, each in values.get("by_preset", {}).items()},
            tuple(ResumedFrom(**each) for each in values.get("resumed_from", ())),
        )


@cache
def installed(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def versions(backend: str) -> dict[str, str]:
    """Of everything that a result's bits pass through."""
    packages = ["numpy", "scipy", "numba", "llvmlite", *(["numba-cuda"] if backend == "cuda" else [])]
    found = {package: installed(package) or "unknown" for package in packages}
    return {"gpuoncho": __version__, "python": platform.python_version(), **found}


def provenance_for_json(scenario: Scenario, backend: str) -> dict[str, Any]:
    """For a fit's JSON."""
    about = {"backend": backend, "engine_version": ENGINE_VERSION, "versions": versions(backend)}
    return about | {"scenario": scenario.to_dict()}
