"""The fit where some transmission continues under control.

The flies that are left feed on a village whose infection is falling, so the worms that they bring depend on the fit.
Quick fits with few people are therefore repeated until that course of transmission converges, and the full fit then
follows it. Villages whose courses differ by under 2% of the level before control share one simulation.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.errors import log, warn
from gpuoncho.papers.plaisier1991.control import MONTHS, Control
from gpuoncho.papers.plaisier1991.evidence import Evidence, VillageEvidence
from gpuoncho.papers.plaisier1991.response import (
    COURSE_STEP_MONTHS,
    Design,
    Response,
    atp_behind,
    force_from,
    uptake_of,
)
from gpuoncho.scenario.schema import Scenario

QUICK_PEOPLE, MAX_QUICK_FITS, MAX_COURSES = 2000, 8, 8
# Invading flies bring the same worms whatever the village's own force, though a response scales both. So a fit that
# cannot bear an invasion would lower that force without end, if its course were worked out from any but a near one.
MOST_CHANGE_IN_FORCE = 1.5
NEAR = 0.02  # of the force of infection before control. Courses so near count as the same
Responses = dict[str, list[Response]]


def _course(
    biology: Scenario, design: Design, village: VillageEvidence, own: Sequence[Response], control: Control
) -> Floats:
    """As (lifespan, step): the force of infection, as a share of that before control."""
    months = np.arange(design.months[0], design.months[-1])
    flies_left, invading = (each[months - MONTHS[0]] for each in control)
    outside, found = biology.transmission.external_atp, []
    for response, force, shape in zip(own, village.forces, village.shapes, strict=True):
        uptake, local = uptake_of(design, response, force, shape), max(atp_behind(biology, force) - outside, 0)
        falling = np.interp(months + 0.5, design.months, uptake / max(uptake[0], 1e-12))
        found.append(force_from(biology, flies_left * (local * falling + outside) + invading) / force)
    steps = np.arange(0, len(months), COURSE_STEP_MONTHS)
    return np.add.reduceat(found, steps, axis=1) / np.diff(steps, append=len(months))


def _shared(courses: Mapping[str, Floats]) -> list[tuple[list[str], Floats]]:
    """Villages whose courses are near share one simulation, at their mean."""
    near = NEAR
    while True:
        groups: list[list[str]] = []
        for name, course in courses.items():
            if group := next((each for each in groups if np.abs(course - courses[each[0]]).max() <= near), None):
                group.append(name)
            else:
                groups.append([name])
        if len(groups) <= MAX_COURSES:
            return [(names, np.mean([courses[name] for name in names], axis=0)) for names in groups]
        near *= 1.5


def fit_under(
    controls: Mapping[str, Control],
    names: Sequence[str],
    biology: Scenario,
    design: Design,
    simulate: Callable[[Design, Floats | None], list[Response]],
    weigh: Callable[[Responses], Evidence],
) -> tuple[Responses, Evidence]:
    """Villages that `controls` lacks had complete control."""

    def fit(tried: Design, courses: Mapping[str, Floats]) -> tuple[Responses, Evidence]:
        responses = dict.fromkeys(names, simulate(tried, None)) if len(courses) < len(names) else {}
        for group, course in _shared(courses):
            responses |= dict.fromkeys(group, simulate(tried, course))
        return responses, weigh(responses)

    courses, quick = dict[str, Floats](), replace(design, people=min(design.people, QUICK_PEOPLE))
    first: dict[str, Floats] = {}
    for _ in range(MAX_QUICK_FITS if controls else 0):
        log.info("Estimating the transmission that continues under control.")
        responses, evidence = fit(quick, courses)
        first = first or {each.name: each.forces for each in evidence.villages}
        limits = {
            name: (forces / MOST_CHANGE_IN_FORCE, forces * MOST_CHANGE_IN_FORCE) for name, forces in first.items()
        }
        villages = [
            replace(each, forces=each.forces.clip(*limits[each.name]))
            for each in evidence.villages
            if each.name in controls
        ]
        before = courses
        courses = {
            each.name: _course(biology, design, each, responses[each.name], controls[each.name]) for each in villages
        }
        # By the median lifespan, since one that fits badly may swing between two biting rates.
        if before and all(np.median(np.abs(courses[name] - before[name]).max(axis=1)) <= NEAR for name in courses):
            break
    else:
        if controls:
            warn(
                "The estimate of transmission under incomplete control did not converge, so the fit is approximate. "
                "Assume more effective control, or less reinvasion."
            )
    return fit(design, courses)
