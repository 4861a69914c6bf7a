"""The scenarios and dates that calibration and the fits start from."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gpuoncho.engine.backends import Backend
from gpuoncho.errors import InputError
from gpuoncho.results.provenance import versions
from gpuoncho.scenario import timeline
from gpuoncho.scenario.dates import Date, month_of, months_in
from gpuoncho.scenario.loading import Source, load_any
from gpuoncho.scenario.schema import Scenario
from gpuoncho_kernels import ENGINE_VERSION

LOOK_BACK_MONTHS = 30 * 12
# A village with less than this share of its worms of that long before is on its way out, not endemic.
STEADY = 0.6


def scenario_to_fit(source: Source, overrides: Mapping[str, Any] | None, also_fitted: Sequence[str] = ()) -> Scenario:
    """A fit finds the biting rate, so the scenario need not give one, and any that it gives is set aside."""
    for key in overrides or ():
        if key.startswith(("transmission.annual_biting_rate", "transmission.calibrate_to", *also_fitted)):
            raise InputError(f"{key} is set, but that is what is fitted. Leave it out.")
    return load_any(source, {**(overrides or {}), "transmission.annual_biting_rate": 0})


def date_option(name: str, date: Date, to_month: Callable[[Date], int]) -> int:
    try:
        month_of(date)
    except ValueError:
        raise InputError(f'{name} is {date!r}, but must be a date: a year, a decimal year or "2000-03".') from None
    return to_month(date)


def altered(scenario: Scenario, **tables: dict[str, Any]) -> Scenario:
    """A quick copy that skips validation, which would allow no survey in the burn-in. Give it only sound values."""
    return scenario.model_copy(
        update={name: getattr(scenario, name).model_copy(update=values) for name, values in tables.items()}
    )


def totals_at(months: Sequence[int]) -> dict[str, Any]:
    """The keys of `survey` for the whole village's sums alone."""
    return {"at": [month / 12 for month in months], "age_groups_years": (0,), "individuals": False}


def look_back(scenario: Scenario, month: int) -> int:
    """An earlier month to compare with, to see if infection is fading; the same one if the burn-in is too short."""
    run = scenario.run
    seeding_ends = timeline.start_month(scenario) - months_in(run.burn_in_years) + months_in(run.seeding_years)
    return month - LOOK_BACK_MONTHS if month - seeding_ends >= 2 * LOOK_BACK_MONTHS else month


def made_with(scenario: Scenario, backend: Backend) -> dict[str, Any]:
    """For a fit's JSON."""
    return {
        "backend": backend.name,
        "engine_version": ENGINE_VERSION,
        "versions": versions(backend.name),
        "scenario": scenario.to_dict(),
    }


def settled_burn_in_years(scenario: Scenario) -> float:
    """The least that lets `look_back` look back."""
    return scenario.run.seeding_years + 2 * LOOK_BACK_MONTHS / 12
