"""The whole jobs that `bench --jobs` times, each from its input to its answer.

It uses only gpuoncho's public names, so that another release can run it. As a script, it times one job for each line of
its input, which holds the arguments of `time_job` as JSON.
"""

import hashlib
import json
import sys
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

import gpuoncho

WARM_UP, SIZES, PRESETS = "warm-up", ("small", "large"), ("onchosim", "epioncho")
OWN_MODEL = ""  # in place of a preset, for a fit that has its paper's
# Each gives a heavily infected village.
BITING_RATES = {"onchosim": 14_098, "epioncho": 2_000}
# A warm-up only has to import and compile, and an emulated GPU must be able to finish it.
TINY = {"population.people": 12, "run.burn_in_years": 12, "run.seeding_years": 1}
TINY_FORECAST = {"run.replicates": 2, "forecast.draws": 50, "forecast.most_draws": 50, "elimination.years_after": 1}
Answer: TypeAlias = pd.DataFrame | Path | list[Any] | dict[str, Any]


class Setting(NamedTuple):
    """What one timing of a job is given."""

    amount: int  # of the job's unit
    preset: str
    seed: int
    is_warm_up: bool
    device: dict[str, Any]  # `backend` and `threads`
    folder: Path  # which is empty

    def overrides(self) -> dict[str, Any]:
        return {"preset": self.preset, "run.seed": self.seed} | (TINY if self.is_warm_up else {})


class Job(NamedTuple):
    call: Callable[[Setting], Answer]
    unit: str
    counts: tuple[int, int, int]  # for the warm-up, and for each of SIZES
    presets: tuple[str, ...] = PRESETS
    uses_kernels: bool = True
    uses_workers: bool = False  # whose kernels this process cannot see


def _village(setting: Setting, changes: dict[str, Any] | None = None) -> gpuoncho.Scenario:
    usual = {"transmission.annual_biting_rate": BITING_RATES[setting.preset], "run.replicates": setting.amount}
    return gpuoncho.load("ivermectin-annual", setting.overrides() | usual | (changes or {}))


def _run(setting: Setting, changes: dict[str, Any] | None = None) -> Answer:
    return gpuoncho.run(_village(setting, changes), output=setting.folder / "run.h5", **setting.device).summary()


def _one_population(setting: Setting) -> Answer:
    return _run(setting, {"population.people": setting.amount, "run.replicates": 1})


def _linked_villages(setting: Setting, link: dict[str, Any]) -> Answer:
    rate, people = BITING_RATES[setting.preset], TINY["population.people"] if setting.is_warm_up else 440
    villages = [
        {
            "name": f"Village {n}",
            "people": people,
            "annual_biting_rate": rate * (1.2 - n / 10),
            "x_km": 8 * n,
            "y_km": 0,
        }
        for n in range(4)
    ]
    return _run(setting, link | {"village": villages})


def _run_many(setting: Setting, start_from: str) -> Answer:
    scenario = _village(setting, {"run.replicates": 1, "run.start_from": start_from})
    factors = np.random.default_rng(setting.seed).uniform(0.8, 1.2, (3, setting.amount))
    rows = {
        "transmission.annual_biting_rate": 1.3 * BITING_RATES[setting.preset] * factors[0],
        "exposure.individual_shape": scenario.exposure.individual_shape * factors[1],
        "treatment.0.coverage": 0.6 * factors[2],
    }
    return gpuoncho.run_many(scenario, pd.DataFrame(rows), **setting.device).to_pandas()


def _duration(setting: Setting) -> Answer:
    most_years = 2 if setting.is_warm_up else 60
    return list(gpuoncho.duration(_village(setting), 0.9, most_years=most_years, **setting.device).to_dict()["arms"])


def _simulation(setting: Setting) -> Answer:
    scenario = _village(setting, {"treatment": []})
    simulation, random = gpuoncho.Simulation(scenario, **setting.device), np.random.default_rng(setting.seed)
    for year in range(2001, 2016):
        simulation.advance_to(year)
        simulation.survey()
        simulation.treat(random.random(simulation.state["people.mf_per_snip"].shape) < 0.6)
    simulation.advance_to(2030)
    return simulation.results().summary()


def _to_advise(setting: Setting) -> dict[str, Any]:
    return setting.overrides() | {"forecast.presets": [setting.preset]} | (TINY_FORECAST if setting.is_warm_up else {})


def _forecast(setting: Setting) -> Answer:
    example = "made-up-programme"
    names = ("Ford", "Delta", "Plain", "Rapids", "Lower Falls", "Upper Falls")[: setting.amount]
    tables: dict[str, Any] = dict.fromkeys(("surveys", "history", "units"), example)
    forecast = gpuoncho.forecast(example, overrides=_to_advise(setting), districts=names, **tables, **setting.device)
    return [forecast.to_dict()[table] for table in ("sites", "district-advice")]


def _made_up_districts(count: int) -> pd.DataFrame:
    """Gives districts with baselines from 10% to 70%, whose rounds begin from 1997 to 2011."""
    random, years = np.random.default_rng(1), np.arange(1997, 2022)
    districts = []
    for number in range(count):
        baseline, first_year = random.uniform(0.1, 0.7), random.integers(1997, 2012)
        coverages = random.uniform(0.5, 0.8, len(years)).round(2) * (years >= first_year)
        districts.append(
            {"unit": f"AAA{number:05}", "region": f"Region {number // 8}", "population": 100_000}
            | {"mf_prevalence": baseline, "lower": baseline - 0.08, "upper": baseline + 0.08}
            | dict(zip(map(str, years), coverages, strict=True))
        )
    return pd.DataFrame(districts)


def _campaign(setting: Setting, workers: int | None = 0, advises: bool = False) -> Answer:
    tables = dict.fromkeys(("units", "history") if advises else ("units",), _made_up_districts(setting.amount))
    plan = {"scenario": "three-futures", **tables}
    overrides = _to_advise(setting) if advises else setting.overrides()
    overrides |= {"run.replicates": 2} if setting.is_warm_up else {}
    gpuoncho.campaign(plan, setting.folder / "out", overrides, workers=workers, **setting.device)
    return setting.folder / "out" / ("district-advice.csv" if advises else "runs.csv")


def _fit_lifespan(setting: Setting) -> Answer:
    overrides = {"run.seed": setting.seed} | ({"preset": setting.preset} if setting.preset else {})
    grid: dict[str, Any] = {"means": [10], "p95s": [14], "exponential": False} if setting.is_warm_up else {}
    fit = gpuoncho.fit_lifespan("simulated-villages", None, overrides, people=setting.amount, **grid, **setting.device)
    return fit.to_pandas()


def _estimates(fit: gpuoncho.Fit) -> Answer:
    return dict(fit.to_dict()["estimates"])


def _fit_establishment(setting: Setting) -> Answer:
    options: dict[str, Any] = {"histories": setting.amount, "seed": setting.seed, "tests": not setting.is_warm_up}
    return _estimates(gpuoncho.fit_establishment("simulated-nodulectomies", **options, **setting.device))


def _fit_nodules(setting: Setting) -> Answer:
    random = np.random.default_rng(setting.seed)
    females = 1 + random.negative_binomial(1, 0.1, setting.amount)
    nodules = 1 + random.binomial(females - 1, random.beta(6, 14, setting.amount))
    return _estimates(gpuoncho.fit_nodules(pd.DataFrame({"female_worms": females, "nodules": nodules})))


def _fit_exposure(setting: Setting) -> Answer:
    return _estimates(gpuoncho.fit_exposure("simulated-exposure", bootstrap=setting.amount, seed=setting.seed))


def _fit_mortality(setting: Setting) -> Answer:
    options: dict[str, Any] = {"form": "linear"} if setting.amount == 1 else {"form": "best", "snip_k": 15}
    return _estimates(gpuoncho.fit_mortality("simulated-cohort", **options))


MOVING_PEOPLE = {"people_movement": {"share_per_year": 0.05, "distance_km": 8}}
JOBS = {
    "run": Job(_run, "replicates", (2, 200, 20_000)),
    "run-many": Job(partial(_run_many, start_from="seeding"), "rows", (2, 100, 10_000)),
    "run-many-equilibrium": Job(partial(_run_many, start_from="equilibrium"), "rows", (2, 10, 300)),
    "duration": Job(_duration, "replicates", (2, 100, 2_000)),
    "forecast": Job(_forecast, "districts", (1, 1, 6)),
    "fit-lifespan": Job(_fit_lifespan, "people", (1_000, 1_000, 40_000), (OWN_MODEL, "onchosim")),
    "fit-establishment": Job(_fit_establishment, "histories", (1_000, 5_000, 300_000), (OWN_MODEL,)),
    "fit-nodules": Job(_fit_nodules, "hosts", (50, 300, 30_000), (OWN_MODEL,), uses_kernels=False),
    "fit-exposure": Job(_fit_exposure, "resamples", (20, 50, 500), (OWN_MODEL,), uses_kernels=False),
    "fit-mortality": Job(_fit_mortality, "forms", (1, 1, 3), (OWN_MODEL,), uses_kernels=False),
    "campaign": Job(_campaign, "districts", (1, 2, 48)),
    "campaign-workers": Job(partial(_campaign, workers=None), "districts", (1, 2, 48), uses_workers=True),
    "campaign-advice": Job(partial(_campaign, advises=True), "districts", (1, 2, 48)),
    "simulation": Job(_simulation, "replicates", (2, 50, 2_000)),
    "linked-villages": Job(partial(_linked_villages, link={"fly_movement.distance_km": 5}), "replicates", (1, 20, 500)),
    "moving-people": Job(partial(_linked_villages, link=MOVING_PEOPLE), "replicates", (1, 20, 500)),
    "one-population": Job(_one_population, "people", (12, 50_000, 1_000_000)),
    "no-prepatency": Job(partial(_run, changes={"worms.prepatent_months": 0}), "replicates", (2, 50, 2_000)),
    "poor-response": Job(partial(_run, changes={"poor_response.allele_frequency": 0.1}), "replicates", (2, 50, 2_000)),
}


def count_of(name: str, size: str) -> int:
    return JOBS[name].counts[(WARM_UP, *SIZES).index(size)]


def _digest(answer: Answer) -> str:
    if isinstance(answer, pd.DataFrame):
        content = pd.util.hash_pandas_object(answer).to_numpy().tobytes()
    else:
        content = answer.read_bytes() if isinstance(answer, Path) else json.dumps(answer).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def time_job(
    name: str,
    preset: str,
    size: str,
    repeat: int,
    backend: str,
    threads: int | None,
    seconds_in_kernels: Callable[[], float] = lambda: 0,
) -> dict[str, Any]:
    """Runs a job once, and gives its `seconds`, its `kernel_seconds` by that clock, and its answer's `digest`."""
    # Each timing has a seed of its own, so that it finds no calibration left over from another.
    seed = zlib.crc32(f"{name} {preset} {size} {repeat}".encode()) >> 1
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        device = {"backend": backend, "threads": threads}
        setting = Setting(count_of(name, size), preset, seed, size == WARM_UP, device, Path(folder))
        begun, in_kernels_before = time.perf_counter(), seconds_in_kernels()
        answer = JOBS[name].call(setting)
        in_kernels, seconds = seconds_in_kernels() - in_kernels_before, time.perf_counter() - begun
        return {"seconds": seconds, "kernel_seconds": in_kernels, "digest": _digest(answer)}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(time_job(*json.loads(line))), flush=True)
