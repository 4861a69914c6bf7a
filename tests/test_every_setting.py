"""No setting is accepted and then ignored. test_forecast.py does the same for the keys of [forecast]."""

import pytest
from helpers import run, tables

from gpuoncho.scenario.keys import all_tables, inner_table

BASE = {
    "run.years": 6,
    "vector_control": [{"start": 2001, "years": 2, "efficacy": 0.5}],
    "treatment": [{"rounds": 3, "coverage": 0.5}],
    "establishment": {"success_limit": 0.002, "atp_constraint": 0.001, "burden_limit": 2, "burden_slope": 0.05},
    "drugs.other": {"failure": 0, "effect_shape": 2, "permanent_loss": 1, "recovery_months": 1, "recovery_exponent": 1},
}
CALIBRATED = {"transmission.calibrate_to": {"cmfl": 20, "replicates": 4}}
NOT_SETTINGS = {"format", "name"}
CHANGES = {
    "preset": "plaisier1991",
    "run": {
        "start": "2000-02",
        "years": 7,
        "replicates": 2,
        "seed": 2,
        "burn_in_years": 19,
        "seeding_years": 5,
        "seeding_worms_per_year": 3,
    },
    "population": {
        "name": "Another",
        "people": 100,
        "female_share": 0.3,
        "survival_ages_years": [5, 10, 15, 20, 30, 50, 70],
        "survival": [0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0],
        "emigration_per_year": 0,
    },
    "transmission": {
        "annual_biting_rate": 21000,
        "external_atp": 50,
        "uptake_limit": 1,
        "uptake_rise": 0.03,
        "uptake_excess_decay": 0.05,
        "l3_per_larva": 0.06,
        "human_blood_share": 0.8,
        "seasons": [1] * 12,
    },
    "transmission.calibrate_to": {"cmfl": 30, "mf_prevalence": 0.7, "at": 2003, "replicates": 9},
    "vector_control.0": {"start": 2002, "years": 3, "until": 2001, "efficacy": 0.9},
    "treatment.0": {
        "drug": "other",
        "start": 2001,
        "rounds": 2,
        "until": 2004,
        "every_months": 6,
        "coverage": 0.4,
        "coverage_of_eligible": 0.5,
        "min_age_years": 10,
    },
    "participation": {"never_treated": 0.2, "correlation": 0.5},
    "survey": {
        "at": [2001],
        "every_months": 6,
        "min_age_years": 1,
        "cmfl_min_age_years": 15,
        "snips": 1,
        "age_groups_years": [0, 20],
        "individuals": True,
    },
    "exposure": {"individual_shape": 1, "female_relative": 1, "full_age_years": 10},
    "worms": {
        "lifespan_mean_years": 9,
        "lifespan_shape": 2,
        "lifespan_p95_years": 17,
        "lifespan_offset_years": 2,
        "prepatent_months": 11,
        "mating_months": 12,
        "females_per_male": 1,
        "full_fecundity_years": 4,
        "zero_fecundity_years": 18,
    },
    "microfilariae": {"lifespan_months": 10, "per_snip_per_female": 5},
    "establishment": {
        "success": 0.004,
        "success_limit": 0.001,
        "atp_constraint": 0.002,
        "burden_limit": 0.5,
        "burden_slope": 0.1,
    },
    "nodules": {"founding_chance": 1, "concentration": 1},
    "drugs.ivermectin": {
        "failure": 0.5,
        "effect_shape": 1,
        "permanent_loss": 0.1,
        "recovery_months": 6,
        "recovery_exponent": 3,
    },
}
SETTINGS = [
    (prefix + key).replace("NAME", "ivermectin")
    for prefix, table in all_tables()
    for key in table.model_fields
    if not inner_table(table, key)[0] and prefix + key not in NOT_SETTINGS and prefix != "forecast."
]


@pytest.mark.parametrize("setting", SETTINGS)
def test_changing_a_setting_changes_some_output(setting):
    table, _, key = setting.rpartition(".")
    base = BASE | (CALIBRATED if "calibrate_to" in setting else {})
    if setting == "run.start":
        base["survey.at"] = [2003]
    before, after = tables(run(base)), tables(run(base, {setting: CHANGES[table][key] if table else CHANGES[key]}))
    assert before.keys() != after.keys() or not all(before[name].equals(after[name]) for name in before)
