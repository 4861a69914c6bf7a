"""What must hold of any run, and the ranges that scenarios can be drawn from."""

import re

import numpy as np
from helpers import ROOT

from gpuoncho.engine.backend_choice import choose_backend
from gpuoncho.engine.batch import Batch
from gpuoncho.results.results import arms_of
from gpuoncho.results.stored_arrays import CLASS_COLUMNS
from gpuoncho.scenario.arms import expand
from gpuoncho.scenario.fields import Key
from gpuoncho.scenario.keys import all_tables
from gpuoncho.simulation.models import split_by_arm, villages_by_arm
from gpuoncho_kernels.state import LOW_WORD

SEXES = ("females", "males")
PRESETS = sorted(path.stem for path in (ROOT / "scenarios" / "presets").glob("*.toml"))
BIOLOGY = "population transmission vector exposure worms microfilariae establishment nodules participation"
TABLES = [f"{name}." for name in f"{BIOLOGY} ov16 palpation flies blindness mortality survey drugs.NAME".split()]


def _ranges():
    for prefix, table in all_tables():
        for name, field in table.model_fields.items() if prefix in TABLES else ():
            accepts = " ".join(about.accepts for about in field.metadata if isinstance(about, Key))
            if (found := re.match(r"a (whole )?number from (\S+) to (\S+)", accepts)) and name != "people":
                ends = [(int if found[1] else float)(end.replace(",", "")) for end in found.groups()[1:]]
                yield prefix.replace("NAME", "ivermectin") + name, ends


RANGES = dict(_ranges())


def assert_same_arrays(one, other):
    for ours, theirs in zip(arms_of(one), arms_of(other), strict=True):
        for name, array in ours.arrays.items():
            np.testing.assert_array_equal(array, theirs.arrays[name], name)


def assert_sound_results(results):
    """A sum that has wrapped is below 0, or no longer adds up."""
    for arm in arms_of(results):
        for name in ("surveys", "notes", "rounds", "individuals"):
            for column in arm.arrays[name].dtype.names:
                values = arm.arrays[name][column]
                assert (np.isfinite(values) & (values >= 0)).all(), (name, column)
        sums, rounds, people = arm.arrays["surveys"], arm.arrays["rounds"], arm.scenario.population.people
        assert (sums["people"].sum((2, 3)) == people).all()
        assert (rounds["people"].sum((2, 3)) == people).all()
        assert (rounds["treated"] <= rounds["eligible"]).all()
        assert (sum(sums[name] for name in CLASS_COLUMNS) == sums["examined"]).all()
        assert (sums["positive"] <= sums["carriers"]).all()
        assert (np.maximum(sums["nodules"], sums["patent_female_worms"]) <= sums["female_worms"]).all()


def by_host(snapshot, pool, chosen=slice(None)):
    return np.bincount(snapshot[f"{pool}.host"][chosen], minlength=len(snapshot["people.key"]))


def assert_sound_state(snapshot, plan):
    month = snapshot["clocks"]["month"][0]
    for pool in SEXES:
        patent = snapshot[f"{pool}.patent_from"] <= month
        assert (by_host(snapshot, pool) == snapshot[f"people.{pool}"]).all()
        assert (by_host(snapshot, pool, patent) == snapshot[f"people.patent_{pool}"]).all()
        assert (snapshot[f"{pool}.last_month"] <= snapshot["people.last_month"][snapshot[f"{pool}.host"]]).all()
    for name, values in snapshot.items():
        if values.dtype.kind == "f" and name != "past.loads":  # which has no value until the lag has passed
            assert np.isfinite(values).all(), name
    history = snapshot["skin.history"].reshape(-1, len(snapshot["people.mf"]))
    if plan.microfilariae.lifespan_months:
        assert ((history & LOW_WORD).sum(axis=0) == snapshot["people.mf"]).all()
    assert (snapshot["people.mf"] >= 0).all()
    assert not history[:, snapshot["people.worms_acquired"] == 0].any()


def assert_month_conserves_worms(before, after, plan):
    """Those alive before = those alive after + the dead, and each arrival is in a pool."""
    month, stayed = before["clocks"]["month"][0], before["people.key"] == after["people.key"]
    arrived = after["people.worms_acquired"] - before["people.worms_acquired"] * stayed
    newest = {pool: after[f"{pool}.patent_from"] == month + 1 + plan.worms.prepatent_months for pool in SEXES}
    assert (sum(by_host(after, pool, newest[pool]) for pool in SEXES) == arrived).all()
    drugs = [plan.drugs[each.drug] for each in plan.treatment]
    may_remove = plan.worms.crowding_death_rate or any(
        drug.killed_females or drug.killed_males or drug.removes_nodules for drug in drugs
    )
    for pool in SEXES:
        not_due = by_host(before, pool, before[f"{pool}.last_month"] > month) * stayed
        removed = not_due - by_host(after, pool, ~newest[pool])
        assert (removed >= 0 if may_remove else removed == 0).all()


def assert_conserves_worms(plan, tile_size, months):
    """Follows the last arm's villages through the run's last months."""
    backend, expanded = choose_backend("cpu", 1, tile_size), expand(plan)
    group = expanded.groups_sharing_burn_in[-1]
    villages, own = villages_by_arm(expanded, group)[-1], split_by_arm(expanded, group)[-1]
    batch, before = Batch(villages, backend), None
    for month in range(max(batch.last_month - months, 0), batch.last_month + 1):
        after = batch.run_to(month).snapshots()
        for number in range(len(villages)):
            scenario = expanded.arm_scenarios[own[number % len(own)]]
            assert_sound_state(after[number], scenario)
            if before:
                assert_month_conserves_worms(before[number], after[number], scenario)
        before = after
