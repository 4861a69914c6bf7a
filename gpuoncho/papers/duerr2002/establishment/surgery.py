"""The probability that a person is operated on (Duerr 2002, appendix of part B2, with its constants for each strain).

Worms form a beta-binomial number of nodules, each nodule may be palpated, and the probability of surgery depends on age
and on the number palpated. Every nodule holds a female, so a count of 0 is treated as no operation.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from gpuoncho.arrays import Floats
from gpuoncho.formats.input_tables.nodulectomies import OLDEST_YEARS
from gpuoncho.papers.duerr2002.establishment.histories import ALL_BURDENS
from gpuoncho_kernels.biology.life_histories import BURDENS


class NodulectomyCampaign(NamedTuple):
    """The appendix's equations 1 to 3."""

    alpha: float
    beta: float
    palpable: float
    log_odds: float
    per_year: float
    per_nodule: float
    interaction: float
    central_age_years: float
    central_nodules: float

    def chance_of_surgery(self, age_years: Floats, palpated: Floats) -> Floats:
        both = (age_years - self.central_age_years) * (palpated - self.central_nodules)
        return special.expit(
            self.log_odds + self.per_year * age_years + self.per_nodule * palpated + self.interaction * both
        )


CAMPAIGNS = {
    "savanna": NodulectomyCampaign(11.80, 19.80, 0.50, -2.75, 0.015, 0.35, -0.012, 20.2, 2.4),
    "forest": NodulectomyCampaign(6.35, 9.47, 0.42, -1.75, 0.009, 0.62, -0.015, 27.1, 2.1),
}


@cache
def chance_operated(strain: str) -> Floats:
    """By age in years and burden: equation 4. With no worm there is no nodule to remove."""
    campaign = CAMPAIGNS[strain]
    whole, part = np.tril_indices(BURDENS)
    nodules, palpated = np.zeros((2, BURDENS, BURDENS))
    palpated[whole, part] = stats.binom.pmf(part, whole, campaign.palpable)
    whole, part = whole[part > 0], part[part > 0]
    nodules[whole, part] = stats.betabinom.pmf(part - 1, whole - 1, campaign.alpha, campaign.beta)
    surgery = campaign.chance_of_surgery(np.arange(OLDEST_YEARS + 1.0)[:, None], ALL_BURDENS.astype(float))
    return surgery @ palpated.T @ nodules.T
