"""Working out many months at once gives what one month at a time does."""

import pytest
from helpers import assert_same, run, scenario

import gpuoncho
from gpuoncho.engine.batch import Batch

pytestmark = pytest.mark.filterwarnings("ignore::gpuoncho.InputWarning")
PROGRAMMES = {
    "run": {"years": 6, "burn_in_years": 14, "replicates": 1},
    "population.people": 50,
    "treatment": [{"start": "2001-04", "every_months": 17}, {"start": "2002-02", "drug": "doxycycline", "rounds": 1}],
    "survey": {"every_months": 7, "individuals": True},
}
CASES = {
    "core": {},
    "onchosim": {"preset": "onchosim"},
    "few males": {"preset": "plaisier1991"},
    "epioncho": {"preset": "epioncho", "transmission.annual_biting_rate": 2000},
    "short matings": {"worms.mating_months": 2, "worms.females_per_male": 2.5},
    "long matings": {"worms.mating_months": 17, "worms.females_per_male": 0.4},
    "short prepatency": {"worms.prepatent_months": 3},
    "short lives": {
        "transmission.external_atp": 20_000,
        "population.emigration_per_year": 0.9,
        "worms.lifespan_mean_years": 2,
        "worms.lifespan_shape": 1,
    },
    "early deaths": {"mortality.form": "linear", "mortality.beta1": 2, "blindness.enabled": True},
    "facilitation": {"preset": "duerr2002-savanna"},
    "disease": {"blindness": {"enabled": True, "form": "threshold", "at_damage": 200}, "ov16.enabled": True},
    "dying out": {"vector_control": [{"efficacy": 1}], "run.years": 25},
}


@pytest.mark.parametrize("case", CASES)
def test_the_length_of_a_step_changes_nothing(case, backend, monkeypatch):
    in_steps = run(PROGRAMMES, CASES[case], backend=backend)
    monthly = {"step_months": 1, "span_months": 1}
    monkeypatch.setattr("gpuoncho.simulation.kernel_settings._step_lengths", lambda _: monthly)
    monkeypatch.setattr("gpuoncho.simulation.kernel_settings._snips_differ_from", lambda *_: 0)
    assert_same(in_steps, run(PROGRAMMES, CASES[case]))
    assert in_steps.to_pandas().worms.iloc[0] > 0


def test_worms_with_no_prepatency_are_all_patent(backend):
    table = run(PROGRAMMES, worms__prepatent_months=0, backend=backend).to_pandas()
    assert (table.patent_female_worms == table.female_worms).all()
    assert table.mf_prevalence.iloc[0] > 0.5


def test_nodules_are_counted_beyond_a_words_worth(backend):
    heavy = {"nodules.founding_chance": 1, "transmission.annual_biting_rate": 200_000, "population.people": 10}
    people = run(PROGRAMMES, heavy, run__years=0, treatment=[], backend=backend).to_pandas("individuals")
    assert people.female_worms.max() > 100
    assert (people.nodules == people.female_worms).all()


@pytest.mark.parametrize(("changes", "launches_a_year"), [({}, 1), ({"ov16.enabled": True}, 12)])
def test_tiles_exchange_their_flies_once_a_span(changes, launches_a_year, monkeypatch):
    launch, launches = Batch._launch, []
    monkeypatch.setattr(Batch, "_launch", lambda *arguments: launches.append(1) or launch(*arguments))
    monkeypatch.setattr("gpuoncho.engine.cpu.PEOPLE_WORTH_SHARING", 0)
    monkeypatch.setattr("gpuoncho.engine.batch.FIRST_LAUNCH_SLOT_YEARS", 10**6)
    counts = []
    for years in (20, 30):
        gpuoncho.run(scenario(changes, run={"years": 0, "burn_in_years": years, "replicates": 1}), "cpu", tile_size=40)
        counts.append(len(launches))
        launches.clear()
    assert counts[1] - counts[0] == 10 * launches_a_year
