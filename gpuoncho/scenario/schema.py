"""The scenario: what to run, what is done to the village, and what is surveyed."""

from typing import Annotated, Any

import tomli_w
from pydantic import PrivateAttr, model_validator

from gpuoncho.scenario import biology
from gpuoncho.scenario.dates import Date
from gpuoncho.scenario.fields import Key, Table, date, fraction, list_of, number, switch, text, whole

FORMAT = 1
MOST_YEARS = 2000
MOST_MONTHS = 12 * MOST_YEARS
DEFAULT_PRESET = "onchosim"
DEFAULT_COVERAGE = 0.65


class Run(Table):
    start: Annotated[Date, date("When the burn-in ends and the run begins.")] = 2000
    years: Annotated[float, number(0, MOST_YEARS, "How long it goes on from there.")] = 30.0
    replicates: Annotated[int, whole(1, 1_000_000, "How many times to simulate the village.")] = 200
    seed: Annotated[int, whole(0, 2**63 - 1, "Picks the random numbers.")] = 1
    burn_in_years: Annotated[float, number(0, MOST_YEARS, "Years before `start`, from a village with no worms.")]
    seeding_years: Annotated[float, number(0, MOST_YEARS, "The first years of burn-in bring extra worms.")]
    seeding_worms_per_year: Annotated[float, number(0, 1000, "How many, for a man of average exposure.")]


class VectorControl(Table):
    alternatives = (("years", "until"),)

    start: Annotated[Date | None, date("Its first month; by default `run.start`.")] = None
    years: Annotated[float | None, number(0, MOST_YEARS, "How long it lasts; by default to the end.")] = None
    until: Annotated[Date | None, date("Its last year or month, included.")] = None
    efficacy: Annotated[float, fraction("The share of transmission that it stops.")] = 1.0


class Treatment(Table):
    alternatives = (("rounds", "until"), ("coverage", "coverage_of_eligible"))

    drug: Annotated[str, text("A name under `drugs`.")] = "ivermectin"
    start: Annotated[Date | None, date("The first round; by default `run.start`.")] = None
    rounds: Annotated[int | None, whole(0, MOST_MONTHS, "How many rounds; by default to the end.")] = None
    until: Annotated[Date | None, date("The last year or month that may have a round, included.")] = None
    every_months: Annotated[int, whole(1, MOST_MONTHS, "Months from one round to the next.")] = 12
    coverage: Annotated[
        float | None, fraction(f"The share of the whole population treated; by default {DEFAULT_COVERAGE}.")
    ] = None
    coverage_of_eligible: Annotated[
        float | None, fraction("The share treated among those who are old enough and ever take part.")
    ] = None
    min_age_years: Annotated[float, number(0, 150, "Younger children are not treated.")] = 5.0

    @model_validator(mode="before")
    @classmethod
    def _state_the_coverage(cls, values: Any) -> Any:
        """So that a stored scenario does not lean on the default."""
        if isinstance(values, dict) and values.get("coverage") is None and values.get("coverage_of_eligible") is None:
            return {**values, "coverage": DEFAULT_COVERAGE}
        return values

    def share(self) -> float:
        """Whichever coverage applies."""
        return self.coverage or self.coverage_of_eligible or 0.0


class Survey(Table):
    alternatives = (("at", "every_months"),)

    at: Annotated[
        tuple[Date, ...] | None, list_of(date("When to survey; by default each January."), 1, MOST_MONTHS + 1)
    ] = None
    every_months: Annotated[int | None, whole(1, MOST_MONTHS, "Survey this often from `run.start`.")] = None
    min_age_years: Annotated[float, number(0, 150, "Prevalence and the classes count people from this age.")]
    cmfl_min_age_years: Annotated[float, number(0, 150, "The CMFL counts people from this age.")]
    snips: Annotated[int, whole(1, 20, "Skin snips taken from each person.")]
    age_groups_years: Annotated[
        tuple[float, ...],
        list_of(number(0, 150, "The rising ages at which age groups begin, from 0."), 1, 150),
    ] = (0.0, 5.0, 10.0, 15.0, 20.0, 30.0, 50.0)
    individuals: Annotated[bool, switch("Keep a row for each person at each survey.")] = False


def _range(low: float, high: float, meaning: str) -> Key:
    return list_of(number(low, high, meaning), 2, 2)


class Forecast(Table):
    biting_rate_range: Annotated[
        tuple[float, ...], _range(1, biology.HIGHEST_BITING_RATE, "The ABRs that a site may have; log-uniform.")
    ]
    exposure_shape_range: Annotated[tuple[float, ...], _range(0.01, 1000, "Its exposure shapes; log-uniform.")]
    external_atp_range: Annotated[
        tuple[float, ...], _range(0, 10_000, "What keeps a lightly infected site going; log-uniform. [0, 0] for none.")
    ]
    control_shortfall: Annotated[float, number(0, 0.9, "The mean share of vector control's efficacy that was lost.")]
    control_start_sd_years: Annotated[float, number(0, 5, "How far from its date vector control first took hold.")]
    coverage_log_odds_sd: Annotated[float, number(0, 5, "How far a site's coverage is from the one given.")]
    overdispersion: Annotated[float, number(0.000001, 0.5, "Scatter of surveys beyond sampling, as a correlation.")]
    draws: Annotated[int, whole(50, 1_000_000, "Simulations to begin with.")] = 2000
    effective_draws: Annotated[int, whole(1, 100_000, "More are drawn while a site's effective number is lower.")] = 100
    most_draws: Annotated[int, whole(50, 1_000_000, "But none once there are this many in all.")] = 10_000


class Scenario(Table):
    """A validated scenario with its preset filled in, as `gpuoncho.load` returns it. Read-only.

    Its attributes follow the file's keys: `scenario.run.replicates`, `scenario.treatment[0].coverage`.
    """

    format: Annotated[int, whole(FORMAT, FORMAT, "The version of the file format.")] = FORMAT
    name: Annotated[str, text("A title; by default the file's name. It has no effect on results.")] = "scenario"
    preset: Annotated[str, text("The biology that fills in every key not given.")] = DEFAULT_PRESET
    run: Run
    population: biology.Population
    transmission: biology.Transmission
    vector_control: tuple[VectorControl, ...] = ()
    treatment: tuple[Treatment, ...] = ()
    participation: biology.Participation
    survey: Survey
    exposure: biology.Exposure
    worms: biology.Worms
    microfilariae: biology.Microfilariae
    establishment: biology.Establishment
    nodules: biology.Nodules
    drugs: dict[str, biology.Drug]
    forecast: Forecast

    _source: str = PrivateAttr("scenario")  # what messages call it

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Every value in force, as nested dictionaries that `gpuoncho.load` takes back."""
        return self.model_dump(mode="json", exclude_none=True)

    def to_toml(self) -> str:
        """Every value in force, as the text of a scenario file."""
        values = self.to_dict()
        # Left to itself tomli_w writes short lists inline, and nobody could then add a [[treatment]] below.
        programmes = [
            f"\n[[{kind}]]\n{tomli_w.dumps(each)}"
            for kind in ("vector_control", "treatment")
            for each in values.pop(kind)
        ]
        return tomli_w.dumps(values) + "".join(programmes)


def source_of(scenario: Scenario) -> str:
    return scenario._source
