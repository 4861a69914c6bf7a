"""Villages held at a ladder of ATPs. What their flies then carry tells which ATP any biting rate sustains."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.engine import runner
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.model import Founding, Village
from gpuoncho.errors import RunError
from gpuoncho.results.tables import survey_measures
from gpuoncho.scenario import timescales
from gpuoncho.scenario.fields import Table
from gpuoncho.scenario.loading import resolve, unchecked_copy
from gpuoncho.scenario.schema import Scenario
from gpuoncho.scenario.worm_estimate import likely_atp_per_bite, steady_worms_a_year
from gpuoncho.simulation.models import build_model, village_key
from gpuoncho.simulation.records import to_records

PEOPLE, VILLAGES, MIN_VILLAGES = 400, 30, 2
# Each rung has twice the ATP of the one below. Rung 0 would give a man one worm a year if nothing limited them.
LOWEST_RUNG = -7
FULL_SAMPLE_UP_TO_WORMS_A_YEAR = 3  # heavier villages cost more, and their flies are too near saturation to differ much
MAX_WORMS_A_YEAR = 600  # a heavier rung would take seconds
POINTS_IN_A_RUNG = 8
NO_LARVAE = 1e-30


class Rung(NamedTuple):
    log_atp_per_bite: float  # that the flies bring back
    spread: float  # of that, as a coefficient of variation, between villages of one person each
    mf_prevalence: float
    cmfl: float


class Response(NamedTuple):
    """Rung's fields, at rising ATPs. It holds from the second rung to the last but one."""

    log_atp: Floats
    log_atp_per_bite: Floats
    spread: Floats
    mf_prevalence: Floats
    cmfl: Floats

    def atp_per_bite(self, atp: Floats) -> Floats:
        """In proportion to the ATP below the lowest rung, which overstates it, as lone worms find no mate."""
        log_atp = np.log(np.maximum(atp, NO_LARVAE))
        return np.exp(
            np.interp(log_atp, self.log_atp, self.log_atp_per_bite) + np.minimum(log_atp - self.log_atp[0], 0)
        )


class Ladder:
    """A rung depends on the biology and the seed alone, so it is the same whatever else is asked for."""

    def __init__(self, scenario: Scenario, villages: int) -> None:
        self._scenario, self._villages, self._model = scenario, villages, build_model(scenario)
        self._rungs: dict[int, Rung] = {}
        self._keys = [village_key(scenario.run.seed, "ladder", number) for number in range(villages)]

    def atp_at(self, rung: float) -> float:
        return float(2.0**rung / self._scenario.establishment.success)

    def response(self, low_atp: float, high_atp: float, backend: Backend, progress: runner.Progress | None) -> Response:
        """For ATPs within those. The rungs that are still missing take one batch."""
        low, high = (math.log2(max(atp / self.atp_at(0), 2.0 ** (LOWEST_RUNG + 1))) for atp in (low_atp, high_atp))
        rungs = range(math.floor(low) - 1, math.floor(high) + 3)
        self._simulate([rung for rung in rungs if rung not in self._rungs], backend, progress)
        # Catmull and Rom's cubic, in which a value depends on the four nearest rungs alone.
        whole, part = np.divmod(np.arange((len(rungs) - 3) * POINTS_IN_A_RUNG + 1), POINTS_IN_A_RUNG)
        values, t = np.array([self._rungs[rung] for rung in (*rungs, rungs[-1])]), part[:, None] / POINTS_IN_A_RUNG
        a, b, c, d = (values[whole + offset] for offset in range(4))
        smooth = b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2
        log_atp = math.log(self.atp_at(0)) + math.log(2) * (rungs[1] + whole + t[:, 0])
        return Response(log_atp, *smooth.clip(np.minimum(b, c), np.maximum(b, c)).T)

    def _villages_at(self, rung: int) -> list[Village]:
        scenario, atp, end = self._scenario, self.atp_at(rung), int(self._model.settings["start_month"])
        if (worms := steady_worms_a_year(scenario, atp)) > MAX_WORMS_A_YEAR:
            raise RunError(f"An ATP of {atp:g} gives too many worms to estimate the equilibrium.")
        share = min(FULL_SAMPLE_UP_TO_WORMS_A_YEAR / worms, 1)
        sheds_from = 0 if timescales.years_of_build_up(scenario) else max(end - 12 - timescales.mf_months(scenario), 0)
        founding = Founding(0, sheds_from, end + 1, atp)
        rate = atp / likely_atp_per_bite(scenario)  # which only sizes the pools, and is divided out again
        keys = self._keys[: max(round(share * self._villages), MIN_VILLAGES)]
        return [Village(self._model, key, rate, founding=founding) for key in keys]

    def _simulate(self, rungs: Iterable[int], backend: Backend, progress: runner.Progress | None) -> None:
        by_rung = {rung: self._villages_at(rung) for rung in rungs}
        if not by_rung:
            return
        villages = [village for each in by_rung.values() for village in each]
        records = [to_records(outputs) for _, outputs in runner.simulate(villages, backend, progress)]
        sums, notes = (np.concatenate([each[name] for each in records]) for name in ("surveys", "notes"))
        measures, first = survey_measures(sums, (2, 3), self._scenario.survey.snips), 0
        for rung, own in by_rung.items():
            rows, first = slice(first, first + len(own)), first + len(own)
            per_bite = np.maximum(notes["atp"][rows, 0].astype(float) / own[0].annual_biting_rate, NO_LARVAE)
            self._rungs[rung] = Rung(
                math.log(per_bite.mean()),
                float(per_bite.std(ddof=1) / per_bite.mean()) * math.sqrt(PEOPLE),
                *(float(np.nan_to_num(measures[name][rows, 0]).mean()) for name in ("mf_prevalence", "cmfl")),
            )


def ladder_of(scenario: Scenario, villages: int = VILLAGES) -> Ladder | None:
    """None if its flies cannot infect."""
    if not (scenario.establishment.success > 0 and likely_atp_per_bite(scenario) > 0):
        return None
    return _shared_ladder(*what_ladder_reads(scenario), villages)


def what_ladder_reads(scenario: Scenario) -> tuple[tuple[tuple[str, Table], ...], int]:
    held = unchecked_copy(
        scenario,
        population={"name": "", "people": PEOPLE},
        transmission={"annual_biting_rate": 0, "external_atp": 0}
        | dict.fromkeys(("calibrate_to", "external_until", "source")),
        survey={"at": None, "every_months": None, "age_groups_years": (0,), "individuals": False},
    )
    names = ["population", "transmission", "survey", "vector", "exposure", "worms", "microfilariae", "establishment"]
    names += ["mortality", "blindness"] if timescales.shortens_lives(scenario) else []
    return tuple((name, getattr(held, name)) for name in names), scenario.run.seed


@lru_cache(maxsize=64)
def _shared_ladder(tables: tuple[tuple[str, Table], ...], seed: int, villages: int) -> Ladder:
    scenario = _plain_scenario().model_copy(update=dict(tables))
    years = math.ceil(
        timescales.worm_years(scenario) + timescales.years_of_build_up(scenario) + timescales.mf_months(scenario) / 12
    )
    return Ladder(unchecked_copy(scenario, run={"seed": seed, "burn_in_years": years}), villages)


@lru_cache(maxsize=1)
def _plain_scenario() -> Scenario:
    run = {"start_from": "equilibrium", "years": 0, "seeding_years": 0}
    return resolve({"run": run, "transmission": {"annual_biting_rate": 0}}, "the start from equilibrium")
