"""The ATP that villages sustain, from a ladder's response, and whether chance could tip them out of it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.arrays import Floats
from gpuoncho.simulation.ladder import Response

# A steady state is stable if it would last with flies this much less infective, or more.
SDS_BELOW, MIN_SHARE_BELOW, SHARE_ABOVE = 2.25, 0.05, 0.2
MAX_GAIN = 0.95  # at 1, a fall in the ATP brings as large a fall in the next generation's, and is never made good
SLOPE_STEP, NO_ATP = 1.1, 1e-30
MAX_ITERATIONS, TOLERANCE = 100, 1e-4  # a village that needs more has too high a gain to be stable
USUAL_FALL = 4  # from the most that flies could carry to what they do

Respond = Callable[[Floats, Floats, NDArray[Any]], Response]  # gives a ladder's response between ATPs, for variants


class Sites(NamedTuple):
    biting_rates: Floats
    outside_atps: Floats
    people: Floats
    variants: NDArray[Any]
    fly_shares: Floats | None = None  # for linked villages: where each one's flies last fed


class SteadyStates(NamedTuple):
    atp: Floats  # the highest, which is the one that seeding leads to; 0 where infection dies out
    gain: Floats  # the share of a small change in the ATP that one generation of worms passes on
    is_stable: NDArray[np.bool_]


def _next_atp(response: Response, sites: Sites, atp: Floats, factor: Floats | float = 1) -> Floats:
    per_bite = response.atp_per_bite(atp, sites.variants) * factor
    return (
        sites.biting_rates * (per_bite if sites.fly_shares is None else sites.fly_shares @ per_bite)
        + sites.outside_atps
    )


def _settled(response: Response, sites: Sites, atp: Floats, factor: Floats | float) -> Floats:
    """Generation by generation. Each village stops by itself, so that none changes another's result."""
    # A closed village that is still falling at the lowest rung dies out.
    none = np.exp(response.lowest_log_atp(sites.variants))
    for _ in range(MAX_ITERATIONS):
        following = _next_atp(response, sites, atp, factor)
        following[(following < none) & ((following < atp) | (atp == 0)) & (sites.outside_atps == 0)] = 0
        moving = np.abs(following - atp) > TOLERANCE * atp
        if not moving.any():
            break
        atp = np.where(moving, following, atp)
    return atp


def _gain(response: Response, sites: Sites, atp: Floats) -> Floats:
    more, less = (np.maximum(_next_atp(response, sites, atp * step), NO_ATP) for step in (SLOPE_STEP, 1 / SLOPE_STEP))
    return np.log(more / less) / (2 * math.log(SLOPE_STEP))


def _solve(response: Response, sites: Sites, ceiling: Floats) -> tuple[SteadyStates, Floats]:
    """Also returns the lowest ATP that each answer rests on."""
    high = _settled(response, sites, ceiling, math.exp(SHARE_ABOVE))
    atp = _settled(response, sites, high, 1)
    spread = response.at(response.spread, atp, sites.variants) / np.sqrt(sites.people)
    low = _settled(response, sites, atp, np.exp(-np.maximum(SDS_BELOW * spread, MIN_SHARE_BELOW)))
    between = [low ** (1 - share) * high**share for share in np.linspace(0, 1, 9)]
    holds = (low > 0) & (np.max([_gain(response, sites, each) for each in between], axis=0) < MAX_GAIN)
    return SteadyStates(atp, _gain(response, sites, atp), holds | (high == 0)), low / SLOPE_STEP


def steady_states(respond: Respond, sites: Sites, likely_per_bite: Floats, max_per_bite: Floats) -> SteadyStates:
    """It comes down to them from above, as a seeded village does, and asks for the low rungs only if it must."""
    most = sites.biting_rates * math.exp(SHARE_ABOVE)
    ceiling = most * likely_per_bite + sites.outside_atps
    response = respond(ceiling / USUAL_FALL, ceiling * SLOPE_STEP, sites.variants)
    if (too_low := _next_atp(response, sites, ceiling, math.exp(SHARE_ABOVE)) > ceiling).any():
        ceiling = np.where(too_low | (sites.fly_shares is not None), most * max_per_bite + sites.outside_atps, ceiling)
        response = respond(ceiling / USUAL_FALL, ceiling * SLOPE_STEP, sites.variants)
    states, lowest = _solve(response, sites, ceiling)
    if (is_below := lowest < np.exp(response.lowest_log_atp(sites.variants))).any():
        response = respond(np.where(is_below, 0, ceiling / USUAL_FALL), ceiling * SLOPE_STEP, sites.variants)
        states, _ = _solve(response, sites, ceiling)
    return states
