"""Rules for a scenario's villages and their links. Breaking one is an error."""

from collections import Counter

import numpy as np

from gpuoncho.scenario.fly_movement import biting_rate_in, people_in
from gpuoncho.scenario.keys import nearest
from gpuoncho.scenario.people_movement import people_moving
from gpuoncho.scenario.problems import Problem, show
from gpuoncho.scenario.schema import Scenario
from gpuoncho.scenario.villages import MAX_VILLAGES
from gpuoncho.scenario.worm_estimate import likely_females
from gpuoncho_kernels import MAX_FEMALES_IN_A_VILLAGE

MAX_SHARE_MOVING = 0.5  # of a village at a time, so that chance seldom asks for more people than it has


def check_villages(scenario: Scenario) -> None:
    places, names = scenario.village, dict[str, int]()
    if len(places) > MAX_VILLAGES:
        raise Problem("village", f"has {len(places):,} entries, over the limit of {MAX_VILLAGES:,}.")
    rates = [biting_rate_in(place, scenario) or 0 for place in places]
    females = likely_females(scenario, np.array(rates)) if places else []
    for number, place in enumerate(places):
        if names.setdefault(place.name, number) != number:
            raise Problem(
                f"village.{number}.name",
                f"is {show(place.name)}, as is village.{names[place.name]}.name. Give each its own name.",
            )
        rate = biting_rate_in(place, scenario)
        if rate is None and not scenario.transmission.calibrate_to:
            raise Problem(
                f"village.{number}.annual_biting_rate",
                "is missing. Give it, or set transmission.annual_biting_rate for all villages.",
            )
        if females[number] * people_in(place, scenario) / scenario.population.people > MAX_FEMALES_IN_A_VILLAGE:
            raise Problem(
                f"village.{number}",
                f"could have more than the limit of {MAX_FEMALES_IN_A_VILLAGE:,} female worms. "
                "Lower its people or its annual_biting_rate.",
            )
    for number, arm in enumerate(scenario.arm):
        for name in arm.villages or ():
            _check_known(f"arm.{number}.villages", name, names)
        if places and (arm.preset not in (None, scenario.preset) or arm.annual_biting_rate is not None):
            raise Problem(
                f"arm.{number}",
                "has its own preset or biting rate, but the biting rates of [[village]] tables suit one biology only. "
                "Run this arm as a separate scenario.",
            )
    if scenario.fly_movement:
        _check_fly_movement(scenario, names)
    if scenario.people_movement:
        _check_people_movement(scenario, names)


def _check_known(key: str, name: str, names: dict[str, int]) -> None:
    if name not in names:
        fix = f"The nearest is {show(nearest(name, names))}." if names else "List each under [[village]]."
        raise Problem(key, f"has {show(name)}, which matches no village's name. {fix}")


def _check_places(key: str, distance_km: float | None, scenario: Scenario) -> None:
    if len(scenario.village) < 2:
        raise Problem(key, "needs two villages or more. List each under [[village]].")
    for number, place in enumerate(scenario.village if distance_km else ()):
        if place.x_km is None or place.y_km is None:
            raise Problem(f"village.{number}", f"lacks x_km or y_km, which {key}.distance_km needs. Give both.")


def _check_people_movement(scenario: Scenario, names: dict[str, int]) -> None:
    movement, pairs = scenario.people_movement, set()
    assert movement is not None
    _check_places("people_movement", movement.distance_km, scenario)
    if movement.share_per_year is None and not movement.link:
        raise Problem("people_movement", "moves nobody. Give it share_per_year, or a [[people_movement.link]].")
    for number, link in enumerate(movement.link or ()):
        key, pair = f"people_movement.link.{number}", frozenset(link.between)
        for name in link.between:
            _check_known(f"{key}.between", name, names)
        if len(pair) == 1 or pair in pairs:
            raise Problem(key, "links a village to itself, or repeats an earlier link. Remove it.")
        pairs.add(pair)
    people = [people_in(place, scenario) for place in scenario.village]
    shares = people_moving(scenario).sum(axis=1) * movement.every_months / 12 / people
    if shares.max() > MAX_SHARE_MOVING:
        raise Problem(
            "people_movement",
            f"would move {shares.max():.0%} of {show(scenario.village[shares.argmax()].name)} at a time, over the "
            f"limit of {MAX_SHARE_MOVING:.0%}. Move fewer people, or lower people_movement.every_months.",
        )


def _check_fly_movement(scenario: Scenario, names: dict[str, int]) -> None:
    movement = scenario.fly_movement
    assert movement is not None
    _check_places("fly_movement", movement.distance_km, scenario)
    if movement.distance_km is None and not movement.link:
        raise Problem("fly_movement", "moves no flies. Give it distance_km, or a [[fly_movement.link]].")
    pairs, incoming = set(), Counter[str]()
    for number, link in enumerate(movement.link or ()):
        key = f"fly_movement.link.{number}"
        _check_known(f"{key}.fed_in", link.fed_in, names)
        _check_known(f"{key}.bites_in", link.bites_in, names)
        if link.fed_in == link.bites_in or (link.fed_in, link.bites_in) in pairs:
            raise Problem(key, "links a village to itself, or repeats an earlier link. Remove it.")
        pairs.add((link.fed_in, link.bites_in))
        incoming[link.bites_in] += round(1e9 * link.share)
        if incoming[link.bites_in] > 1e9 + len(pairs):
            raise Problem(
                f"{key}.share",
                f"brings the shares of bites in {show(link.bites_in)} to over 1. Lower the shares of its links.",
            )
