"""Runs a scenario's replicates and stores each batch as it finishes."""

import warnings
from collections.abc import Iterator
from contextlib import closing

import numpy as np
import psutil

from gpuoncho.engine import runner
from gpuoncho.engine.backends import Backend
from gpuoncho.engine.records import to_records
from gpuoncho.engine.village import replicates
from gpuoncho.errors import InputError, InputWarning
from gpuoncho.results import layout
from gpuoncho.results.results import Results, blocks_of
from gpuoncho.scenario import timeline
from gpuoncho.scenario.cautions import is_seeded, out_of_reach
from gpuoncho.scenario.schema import Scenario, source_of

# Of rounds or villages. Small villages fall short of any coverage, or lose infection, now and then.
WORTH_A_WARNING = 0.01
TOO_SOON_MONTHS = 36  # for any programme to have killed every worm


def check_results_fit_in_memory(scenario: Scenario) -> None:
    needed, free = layout.total_bytes(scenario), psutil.virtual_memory().available
    if needed > free / 2:
        raise InputError(
            f"{source_of(scenario)}: the results need {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB of memory are "
            "free. Write them to a file as they come, with -o (output= in Python), or lower run.replicates."
        )


def arrays_in_memory(scenario: Scenario) -> layout.Arrays:
    return {name: np.zeros(shape, dtype) for name, (shape, dtype) in layout.shapes(scenario).items()}


def collect(
    scenario: Scenario,
    backend: Backend,
    arrays: layout.Arrays,
    progress: runner.Progress | None = None,
    batch_size: int | None = None,
) -> None:
    with closing(runner.simulate(replicates(scenario), backend, progress, batch_size)) as batches:
        for span, outputs in batches:
            for name, records in to_records(outputs).items():
                if arrays[name].size:
                    arrays[name][span] = records


def warn_of_what_happened(results: Results) -> None:
    for message in (*_short_rounds(results), *_never_endemic(results)):
        warnings.warn(f"{source_of(results.scenario)}: {message}", InputWarning, stacklevel=3)


def _never_endemic(results: Results) -> Iterator[str]:
    """Calibration has a warning of its own for this."""
    scenario = results.scenario
    first = timeline.survey_months(scenario)[0]
    if results.calibration or not is_seeded(scenario) or first - timeline.start_month(scenario) > TOO_SOON_MONTHS:
        return
    extinct = sum(block["extinct"][block["year"] == first / 12].sum() for block in blocks_of(results, "surveys"))
    if extinct > WORTH_A_WARNING * scenario.run.replicates:
        yield (
            f"infection had died out by itself in {extinct / scenario.run.replicates:.0%} of villages by the first "
            "survey, which flatters any programme. Raise transmission.annual_biting_rate, which is "
            f"{scenario.transmission.annual_biting_rate:g}, or lower exposure.individual_shape."
        )


def _short_rounds(results: Results) -> Iterator[str]:
    """Of a coverage that the eligible can supply on average, but not in every village and round."""
    scenario = results.scenario
    count = len(scenario.treatment)
    coverage = np.array([programme.share() for programme in scenario.treatment])
    held, short, reached = np.zeros((3, count))
    for rounds in blocks_of(results, "rounds"):
        which = rounds["programme"]
        held += np.bincount(which, minlength=count)
        short += np.bincount(which, rounds["eligible"] < coverage[which] * rounds["people"], count)
        reached += np.bincount(which, rounds["share_treated"], count)
    for number, programme in enumerate(scenario.treatment):
        exempt = programme.coverage_of_eligible is not None or out_of_reach(scenario, programme)
        if not exempt and short[number] > WORTH_A_WARNING * held[number]:
            yield (
                f"treatment.{number}.coverage is {programme.share():g}, but in {short[number] / held[number]:.0%} of "
                f"rounds too few people were eligible. The share reached was {reached[number] / held[number]:.1%}."
            )
