"""A scenario in the kernels' terms, and one village that runs it."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine import curves
from gpuoncho.engine.schedule import Schedule, make_schedule
from gpuoncho.scenario.burden import likely_females, most_atp_per_bite
from gpuoncho.scenario.dates import age_in_months
from gpuoncho.scenario.lifetimes import lifespan_shape
from gpuoncho.scenario.schema import Scenario
from gpuoncho_kernels.columns import record_dtype
from gpuoncho_kernels.parameters import NO_TABLE, Settings
from gpuoncho_kernels.state import FULL_OUTPUT

SETTINGS = record_dtype(Settings)


class Model:
    """All that a scenario's villages have in common: everything but their luck and biting rate."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.schedule: Schedule = make_schedule(scenario)
        self.settings = _settings(scenario, len(self.schedule.months))
        self.tables = _tables(scenario)
        self.person_months = scenario.population.people * len(self.schedule.months)
        self.most_atp_per_bite = most_atp_per_bite(scenario)

    def likely_females(self, annual_biting_rate: float) -> float:
        return likely_females(self.scenario, annual_biting_rate)


@dataclass(frozen=True)
class Village:
    model: Model
    key: int
    annual_biting_rate: float


def village_key(*identity: str | int) -> int:
    """The 64 bits from which all of a village's luck follows."""
    return int.from_bytes(hashlib.blake2b(json.dumps(identity).encode(), digest_size=8).digest(), "little")


def replicates(scenario: Scenario) -> list[Village]:
    model, rate = Model(scenario), scenario.transmission.annual_biting_rate
    assert rate is not None, "calibrate first"
    return [
        Village(model, village_key(scenario.run.seed, scenario.population.name, replicate), rate)
        for replicate in range(scenario.run.replicates)
    ]


def _settings(scenario: Scenario, months: int) -> NDArray[np.void]:
    flies, worms, mf, survey = scenario.transmission, scenario.worms, scenario.microfilariae, scenario.survey
    values = {
        "people": scenario.population.people,
        "months": months,
        "female_share": scenario.population.female_share,
        "female_exposure": scenario.exposure.female_relative,
        "full_exposure_months": 12 * scenario.exposure.full_age_years,
        "external_atp": flies.external_atp,
        "uptake_rise": flies.uptake_rise,
        "uptake_excess_decay": flies.uptake_excess_decay,
        **dict(scenario.establishment),
        "prepatent_months": worms.prepatent_months,
        "mating_months": worms.mating_months,
        "females_per_male": worms.females_per_male,
        "barren_months": 12 * worms.zero_fecundity_years,
        "fecundity_lost_per_month": 1 / (12 * (worms.zero_fecundity_years - worms.full_fecundity_years)),
        "mf_months": mf.lifespan_months,
        "mf_per_unit": mf.per_snip_per_female / mf.lifespan_months / FULL_OUTPUT,
        "never_treated": scenario.participation.never_treated,
        "participation": NO_TABLE,
        "snips": survey.snips,
        "examined_from_months": age_in_months(survey.min_age_years),
        "adult_from_months": age_in_months(survey.cmfl_min_age_years),
        "age_groups": len(survey.age_groups_years),
        "individuals": survey.individuals,
    }
    settings = np.zeros((), SETTINGS)
    for name, value in values.items():
        settings[name] = value
    return settings


def _tables(scenario: Scenario) -> dict[str, curves.Curve]:
    worms, nodules = scenario.worms, scenario.nodules
    tables = {
        "exponential": curves.weibull(1, 1),
        "normal": curves.normal(),
        "stay_months": curves.stay_months(scenario.population, founders=False),
        "founder_stay_months": curves.stay_months(scenario.population, founders=True),
        "exposure_index": curves.gamma_of_mean_one(scenario.exposure.individual_shape),
        "lifespan_months": curves.weibull(
            12 * worms.lifespan_mean_years, lifespan_shape(worms), 12 * worms.lifespan_offset_years
        ),
        "founding_chance": curves.beta(nodules.founding_chance, nodules.concentration),
        "group_from_months": curves.values(*map(age_in_months, scenario.survey.age_groups_years)),
    }
    if scenario.participation.correlation > 0:
        tables["participation"] = curves.participation(scenario.participation.correlation)
    return tables
