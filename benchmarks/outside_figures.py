"""gpuoncho's figures beside published ones that it was not fitted to. It judges nothing: docs/validation.md does.

Usage: python benchmarks/outside_figures.py
"""

from typing import Any

import numpy as np

import gpuoncho

VILLAGE = {"run": {"start": 0, "years": 60, "burn_in_years": 100, "replicates": 400}}
MEDIUM, HIGH = ({"transmission.calibrate_to": {"cmfl": cmfl}} for cmfl in (30, 55))


def calibrated(*changes: dict[str, Any]) -> gpuoncho.Scenario:
    overrides = {key: value for change in changes for key, value in change.items()}
    found = gpuoncho.run(gpuoncho.load(VILLAGE, overrides | {"run.replicates": 1, "run.years": 0})).scenario
    return gpuoncho.load(found, {"run": VILLAGE["run"]})


def years_needed(village: gpuoncho.Scenario, programme: dict[str, Any], most_years: int) -> str:
    found = gpuoncho.duration(gpuoncho.load(village, programme), most_years=most_years).to_dict()
    return f"over {most_years}" if found["needed"] is None else f"{found['years']:g}"


def one_dose(village: gpuoncho.Scenario, drug: str) -> str:
    dose = {"drug": drug, "rounds": 1, "coverage_of_eligible": 1, "min_age_years": 0}
    changes = {"treatment": [dose], "participation.never_treated": 0, "run.years": 1, "survey.every_months": 1}
    loads = gpuoncho.run(gpuoncho.load(village, changes)).to_pandas().groupby("year").mf_per_snip.mean()
    return f"{1 - loads.iloc[1] / loads.iloc[0]:.1%}"


def doxycycline(village: gpuoncho.Scenario) -> str:
    """Life left to the patent females of hosts who stay for 20 years more, with and without one course."""
    means = []
    for rounds in (1, 0):
        dose = {"drug": "doxycycline", "rounds": rounds, "coverage_of_eligible": 1, "min_age_years": 0}
        settled = {"survival_ages_years": [149, 150], "survival": [1, 0], "emigration_per_year": 0}
        changes = {"treatment": [dose], "participation.never_treated": 0, "run.replicates": 20, "population": settled}
        simulation = gpuoncho.Simulation(gpuoncho.load(village, changes))
        dosed = simulation.month
        worms = simulation.state
        used = np.arange(worms["female_worms.host"].shape[1]) < worms["worm_slots_used"][:, 1:]
        before = (
            used & (worms["female_worms.last_month"] >= dosed) & (worms["female_worms.first_patent_month"] <= dosed)
        ).sum()
        simulation.advance_to(1 / 12)
        worms = simulation.state
        used = np.arange(worms["female_worms.host"].shape[1]) < worms["worm_slots_used"][:, 1:]
        left = worms["female_worms.last_month"][used & (worms["female_worms.first_patent_month"] <= dosed)] - dosed
        means.append((left[left > 0].sum() / before + 0.5) / 12)
    return f"{means[0]:.1f} years left, against {means[1]:.1f}"


def main() -> None:
    medium, high = calibrated(MEDIUM), calibrated(HIGH)
    for name, village in (
        ("CMFL 30", medium),
        ("CMFL 55", high),
        ("CMFL 70", calibrated({"transmission.calibrate_to": {"cmfl": 70}})),
    ):
        control = gpuoncho.load(village, {"vector_control": [{"years": 14}], "run": {"years": 65, "replicates": 1000}})
        left = 1 - gpuoncho.run(control).to_pandas("arms").elimination[0]
        print(f"{name}, 14 years of vector control: infection returns in {left:.1%};", end=" ")
        print(f"years needed {years_needed(village, {'vector_control': [{}]}, 24)}", flush=True)
    for name, village in (("CMFL 30", medium), ("CMFL 55", high)):
        years = [
            years_needed(village, {"treatment": [{"every_months": gap}]}, most)
            for gap, most in ((12, 60), (6, 40), (3, 30))
        ]
        print(
            f"{name}, 65% coverage, years needed with rounds every 12, 6 and 3 months: {', '.join(years)}", flush=True
        )
    uneven = calibrated(MEDIUM, {"exposure.individual_shape": 1})
    print(f"CMFL 30, exposure shape 1, annual rounds needed: {years_needed(uneven, {'treatment': [{}]}, 60)}")
    for drug in ("ivermectin", "ivermectin-epioncho", "moxidectin"):
        print(f"One dose of {drug}: mf down {one_dose(medium, drug)} at the next month's survey")
    print(f"Doxycycline: {doxycycline(medium)}")


if __name__ == "__main__":
    main()
