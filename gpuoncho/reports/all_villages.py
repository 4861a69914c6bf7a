"""What a scenario's villages came to together."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpuoncho.reports.wording import fine_percent, percent, year
from gpuoncho.results import stored_arrays
from gpuoncho.results.outcomes import judged_at, wilson
from gpuoncho.results.results import ArmResults, Results, arms_of
from gpuoncho.results.summary import mean_of_known
from gpuoncho.results.tables import is_extinct
from gpuoncho.scenario import timeline
from gpuoncho.scenario.people_movement import are_linked


def _outcome(village: ArmResults, survey: int) -> tuple[NDArray[np.bool_], float, float]:
    """Whether each replicate is clear at that survey, and the mean prevalence and doses at the last.

    They come straight from the sums, since the whole tables of a thousand villages take longer than their simulation.
    """
    last_month = timeline.survey_months(village.scenario)[-1]
    rounds = sum(each.month < last_month for each in timeline.rounds(village.scenario))
    extinct, prevalences, doses = [], [], 0
    for block in stored_arrays.blocks(village.scenario):
        sums = village.arrays["surveys"][block]
        extinct.append(is_extinct(sums[:, survey : survey + 1])[:, 0])
        with np.errstate(invalid="ignore"):  # where nobody was examined
            prevalences.append(sums["positive"][:, -1].sum((1, 2)) / sums["examined"][:, -1].sum((1, 2)))
        doses += int(village.arrays["rounds"][block]["treated"][:, :rounds].sum(dtype=np.int64))
    return np.concatenate(extinct), mean_of_known(np.concatenate(prevalences)), doses / village.scenario.run.replicates


def all_together(results: Results) -> Iterator[tuple[str, str]]:
    """A title and some sentences for each arm. Nothing, if the scenario lists no villages."""
    count, arms = len(results.scenario.village), arms_of(results)
    for first in range(0, len(arms), count) if count else ():
        villages = arms[first : first + count]
        survey, years = max(judged_at(each.scenario)[0] for each in villages), villages[0].surveys["year"][0]
        extinct, prevalences, given = zip(*(_outcome(each, survey) for each in villages), strict=True)
        clear = np.all(extinct, axis=0)
        lower, upper = (percent(float(end)) for end in wilson(clear.mean(), len(clear)))
        people = [each.scenario.population.people for each in villages]
        prevalence, doses = np.average(prevalences, weights=people), sum(given)
        arm = villages[0].label.get("arm")
        yield (
            f"{arm}: all villages" if arm else "All villages",
            f"By {year(years[survey])}, no worm is left anywhere in {percent(float(clear.mean()))} of simulations "
            f"(95% interval {lower} to {upper}). Prevalence in {year(years[-1])} is {fine_percent(float(prevalence))}, "
            f"after {doses:,.0f} doses among {sum(people):,} people."
            + (" Until all villages are clear, any can be reinfected." if are_linked(results.scenario) else ""),
        )
