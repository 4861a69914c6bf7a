"""Starts villages near equilibrium, if they have a stable one. Any other village is seeded.

Such a village is founded late in the burn-in. In its *held* years people get the steady state's ATP, until they have
its worms. In its *free* years they get their own flies', until villages differ as much as burnt-in ones do.

Being founded late on the burn-in's clock lets it share a batch, a schedule and a checkpoint with seeded villages.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.arrays import Floats
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.model import SEEDED, Founding, Village
from gpuoncho.errors import RunError
from gpuoncho.scenario import timescales
from gpuoncho.scenario.biting import max_atp_per_bite
from gpuoncho.scenario.dates import months_in
from gpuoncho.scenario.schema import Scenario
from gpuoncho.scenario.warnings import is_seeded, settles
from gpuoncho.scenario.worm_estimate import likely_atp_per_bite
from gpuoncho.simulation.ladder import ladder_of
from gpuoncho.simulation.steady_state import Respond, Sites, steady_states

# Held villages differ less than free ones: their standard deviation falls short by at most the gain, as a share.
# The free years last until that bound has fallen to this.
MAX_SHORTFALL = 0.04
MIN_FREE_YEARS = 12
# With fewer, infection can die out by chance far above the threshold. The second allows for uneven exposure.
MIN_PEOPLE, MIN_EQUALLY_BITTEN_PEOPLE = 150, 30


class _Calendar(NamedTuple):
    """In months from the burn-in's beginning, or lengths of time."""

    ready_by: int
    seeding_ends: int  # its months are in every village's schedule, so the free years must come after them
    worm_months: int
    mf_months: int
    build_up_months: int
    generation_years: float

    @classmethod
    def of(cls, scenario: Scenario, ready_by: int | None) -> "_Calendar":
        run = scenario.run
        build_up_years = max(timescales.years_of_build_up(scenario), timescales.antibody_years(scenario))
        years = timescales.worm_years(scenario), timescales.mf_months(scenario) / 12, build_up_years
        worm_months, mf_months, build_up_months = (12 * math.ceil(each) for each in years)
        return cls(
            months_in(run.burn_in_years) if ready_by is None else ready_by,
            months_in(min(run.seeding_years, run.burn_in_years)),
            worm_months,
            mf_months,
            build_up_months,
            timescales.generation_years(scenario),
        )

    def uninfected(self) -> Founding:
        founded = self.ready_by - 12
        return Founding(founded, founded, founded) if founded >= max(self.seeding_ends, 1) else SEEDED

    def held_at(self, atp: float, gain: float) -> Founding:
        free_years = math.log(max(gain / MAX_SHORTFALL, 1)) * self.generation_years / (1 - gain)
        held_until = self.ready_by - 12 * max(math.ceil(free_years), MIN_FREE_YEARS)
        if held_until < max(self.seeding_ends, self.worm_months):
            return SEEDED
        settled = min(held_until, self.ready_by - self.build_up_months)  # the worms and mf are steady by then
        founded = max(settled - self.worm_months, 0)
        # So few digits that a last one, which may differ between machines, changes no village.
        return Founding(founded, max(settled - self.mf_months, founded), held_until, float(f"{atp:.3g}"))


def held_founding(scenario: Scenario, ready_by: int | None = None) -> Founding:
    """For villages whose baselines are drawn. They differ far more than chance would make them, so need few free years.

    Each puts its own `held_atp` in.
    """
    return _Calendar.of(scenario, ready_by).held_at(1, gain=0) if starts_from_equilibrium(scenario) else SEEDED


def _are_large_enough(scenario: Scenario, people: Floats) -> NDArray[np.bool_]:
    equally_bitten = people / (1 + 1 / scenario.exposure.individual_shape)
    return (people >= MIN_PEOPLE) & (equally_bitten >= MIN_EQUALLY_BITTEN_PEOPLE)


def foundings(scenario: Scenario, respond: Respond, sites: Sites, ready_by: int | None = None) -> list[Founding]:
    """`ready_by` is the month of the burn-in's clock in which they are first surveyed, if not the run's start."""
    all_seeded, is_large = [SEEDED] * len(sites.people), _are_large_enough(scenario, sites.people)
    if not is_large.any():
        return all_seeded
    try:
        # The uptake form's curve can rise to twice its limit.
        atps, gains, is_stable = steady_states(
            respond, sites, likely_atp_per_bite(scenario), 2 * max_atp_per_bite(scenario)
        )
    except RunError:  # a rung has too many worms, which these villages may never have
        return all_seeded
    is_quick, is_uninfected = is_stable & is_large, (atps == 0) & (scenario.establishment.fixed_per_year == 0)
    if sites.fly_shares is not None:  # linked villages are founded together
        gains[:], is_quick[:], is_uninfected[:] = gains.max(), is_quick.all(), is_uninfected.all()
    calendar = _Calendar.of(scenario, ready_by)
    return [
        SEEDED if not quick else calendar.uninfected() if uninfected else calendar.held_at(atp, gain)
        for atp, gain, quick, uninfected in zip(atps.tolist(), gains.tolist(), is_quick, is_uninfected, strict=True)
    ]


def _fly_shares(villages: Sequence[Village]) -> Floats:
    shares = np.eye(len(villages))
    for row, village in enumerate(villages):
        if village.flies_from:
            offsets, own_shares = zip(*village.flies_from, strict=True)
            shares[row] = 0
            shares[row, row + np.array(offsets)] = own_shares
    return shares


def starts_from_equilibrium(scenario: Scenario) -> bool:
    """If it asks for that, and its seeding would lead to one."""
    return scenario.run.start_from == "equilibrium" and is_seeded(scenario) and settles(scenario)


def _with_sources_started(villages: Sequence[Village], scenario: Scenario, respond: Respond) -> list[Village]:
    @cache
    def of_pair(rate: float, source_rate: float, share: float, people: int) -> list[Founding]:
        outside, shares = np.full(2, scenario.transmission.external_atp), np.array([[1 - share, share], [0, 1]])
        return foundings(scenario, respond, Sites(np.array([rate, source_rate]), outside, np.full(2, people), shares))

    found = []
    for village in villages:
        assert village.source
        own, its = of_pair(village.annual_biting_rate, *village.source[:2], village.model.people)
        found.append(replace(village, founding=own, source=village.source._replace(held_atp=its.held_atp)))
    return found


def started(villages: Sequence[Village], scenario: Scenario, backend: Backend) -> list[Village]:
    """The villages, each with its founding. They have the scenario's biology, but their own flies and size."""
    # A ladder cannot tell what people who move would sustain.
    if villages[0].movement or not starts_from_equilibrium(scenario) or (ladder := ladder_of(scenario)) is None:
        return list(villages)
    respond, together = partial(ladder.response, backend=backend, progress=None), villages[0].together
    outside = scenario.transmission.external_atp
    levels = [(each.annual_biting_rate, outside + each.extra_atp, each.model.people) for each in villages]
    if any(each.source for each in villages):
        return _with_sources_started(villages, scenario, respond)
    if any(each.flies_from for each in villages[:together]):
        linked = Sites(*np.array(levels[:together], float).T)._replace(fly_shares=_fly_shares(villages[:together]))
        found = foundings(scenario, respond, linked) * (len(villages) // together)
    else:
        distinct = list(dict.fromkeys(levels))
        by_level = dict(zip(distinct, foundings(scenario, respond, Sites(*np.array(distinct, float).T)), strict=True))
        found = [by_level[level] for level in levels]
    return [replace(village, founding=founding) for village, founding in zip(villages, found, strict=True)]


def describe_start(villages: Sequence[Village]) -> str:
    """For one replicate of a run that asked for equilibrium."""
    founding, start = villages[0].founding, int(villages[0].model.settings["start_month"])
    if len({each.founding == SEEDED for each in villages}) > 1:
        return "Starting some villages near equilibrium, and the rest from a seeded infection."
    if founding == SEEDED:
        return (
            f"Starting from seeding, with {start / 12:g} years of burn-in, as a start near equilibrium would give "
            "different results."
        )
    if all(each.founding.has_no_worms() for each in villages):
        return "Starting with no worms, as these flies cannot sustain infection."
    atp = f"of {founding.held_atp:,g}" if len(villages) == 1 else "for each village"
    held, free = (founding.held_until - founding.founded) / 12, (start - founding.held_until) / 12
    return (
        f"Starting near equilibrium: a burn-in of {held:g} years at a fixed annual transmission potential (ATP) "
        f"{atp}, then {free:g} years of local transmission."
    )
