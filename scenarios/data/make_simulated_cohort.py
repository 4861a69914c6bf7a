"""Simulated strata of the size of Walker 2012's cohort, whose own are not public.

The paper's sigmoid form is true in them. They have a village's ages, infants included, and loads are divided by the
fit's default of 40, so their attributable risk is about 16%, and not the paper's 5.9%.

Usage: python scenarios/data/make_simulated_cohort.py > scenarios/data/simulated-cohort.csv
"""

from gpuoncho.papers.walker2012.dose_response import point_of
from gpuoncho.papers.walker2012.simulated import CENSUS, drawn_strata
from gpuoncho.scenario.outcomes import MORTALITY_FORMS


def table(form: str, seed: int) -> str:
    strata = drawn_strata(point_of(*MORTALITY_FORMS[form]), seed, design=CENSUS)
    columns = (strata.factors["sex"], strata.age, strata.mf_per_snip, strata.person_years, strata.deaths)
    lines = [
        f"Simulated data: no real person is counted. The true dose-response is the {form} form of Walker 2012.",
        "sex,age,mf_per_snip,person_years,deaths",
        *("{},{:.1f},{:.2f},{:.1f},{:.0f}".format(*row) for row in zip(*columns, strict=True)),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(table("sigmoid", seed=1), end="")
