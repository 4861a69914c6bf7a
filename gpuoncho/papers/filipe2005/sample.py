"""People as counts in cells of one sex and year of age, their demography, and their bootstrap."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from gpuoncho.arrays import Floats
from gpuoncho.formats.input_tables.mf_loads import YOUNGEST, Person
from gpuoncho.theory.filipe import Model

Indices = NDArray[np.intp]
SMALLEST_STRATUM = 20
HIGHEST_MORTALITY = 0.5


@dataclass(frozen=True, eq=False)
class Sample:
    """People of one cell and one count are alike to the likelihood, and make one entry."""

    sex: Indices  # (cell,)
    age_years: Floats  # (cell,) the middle of the year of age
    cell: Indices  # (entry,) in rising order
    count: Floats  # (entry,) whole mf per mg
    people: Floats  # (entry,)

    def by_cell(self, values: Floats | float = 1) -> Floats:
        """The sum over each cell's people."""
        return np.bincount(self.cell, self.people * values, len(self.sex)).astype(float)

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.people))


def sample_of(people: list[Person]) -> Sample:
    """Loads are rounded to whole mf per mg. One between 0 and 1 counts as 1, so that no carrier is lost."""
    rows = [(each.sex, each.age_years, max(round(each.mf_per_mg), each.mf_per_mg > 0)) for each in people]
    entries, alike = np.unique(np.array(rows, int), axis=0, return_counts=True)
    cells, cell = np.unique(entries[:, :2], axis=0, return_inverse=True)
    return Sample(cells[:, 0], cells[:, 1] + 0.5, cell.ravel(), entries[:, 2].astype(float), alike.astype(float))


def with_demography(model: Model, sample: Sample) -> Model:
    """The sample's share of females and greatest age, and the likeliest exponential for its ages."""
    years = np.arange(YOUNGEST + 0.5, sample.age_years.max() + 0.5)
    mean_age = sample.mean(sample.age_years[sample.cell])

    def gap(mortality: float) -> float:
        return float(np.average(years, weights=np.exp(-mortality * years))) - mean_age

    if gap(0) <= 0 or gap(HIGHEST_MORTALITY) >= 0:
        mortality = 0 if gap(0) <= 0 else HIGHEST_MORTALITY
    else:
        mortality = optimize.brentq(gap, 0, HIGHEST_MORTALITY)
    female_share = sample.mean(sample.sex[sample.cell].astype(float))
    return replace(model, female_share=female_share, human_mortality=mortality, max_age_years=float(years[-1] + 0.5))


def _strata(sample: Sample) -> Iterator[Indices]:
    """The entries of one sex and neighbouring ages. A stratum of one or two old people could hardly vary."""
    sizes = sample.by_cell()
    for sex in (0, 1):
        cells = np.flatnonzero(sample.sex == sex)
        first, held, left = cells[0], 0.0, sizes[cells].sum()
        for cell in cells:
            held, left = held + sizes[cell], left - sizes[cell]
            if min(held, left) >= SMALLEST_STRATUM or not left:
                yield np.flatnonzero((first <= sample.cell) & (sample.cell <= cell))
                first, held = cell + 1, 0.0


def resamples(sample: Sample, how_many: int, seed: int) -> Iterator[Sample]:
    """Drawing n − 1 of a stratum's n, and weighting them up, gives its sums their full variance."""
    random, strata = np.random.default_rng(seed), list(_strata(sample))
    for _ in range(how_many):
        people = np.zeros_like(sample.people)
        for entries in strata:
            size = sample.people[entries].sum()
            people[entries] = random.multinomial(int(size) - 1, sample.people[entries] / size) * size / (size - 1)
        drawn = people > 0
        yield replace(sample, cell=sample.cell[drawn], count=sample.count[drawn], people=people[drawn])
