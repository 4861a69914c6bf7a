"""The model in plain NumPy: slow, short, and sharing no method with the kernels.

It draws a random number wherever docs/science/model.md says "chance", keeps ages instead of dates, and
recounts everything every month.
"""

import math

import numpy as np
from scipy import stats

from gpuoncho.scenario import timeline

PERSON = [("age", int), ("female", bool), ("index", float), ("never", bool), ("rank", float), ("founding", float)]
PERSON += [("newest_nodule", int)]
WORM = [("host", int), ("female", bool), ("age", int), ("lifespan", int), ("mated_for", int), ("nodule", int)]
WORM += [("snip_factor", float), ("vigour", float), ("since_dose", int), ("recovery", float)]


class Village:
    def __init__(self, scenario, rng):
        self.s, self.rng, self.n = scenario, rng, scenario.population.people
        population = scenario.population
        years = np.arange(round(12 * population.survival_ages_years[-1]) + 1) / 12
        alive = np.interp(years, (0, *population.survival_ages_years), (1, *population.survival))
        self.staying = alive * np.exp(-population.emigration_per_year * years)
        self.people, self.worms = self.newborns(self.n), np.zeros(0, WORM)
        self.people["age"] = rng.choice(len(years), self.n, p=self.staying / self.staying.sum())
        self.mf = np.zeros((2, scenario.microfilariae.lifespan_months, self.n))  # as flies, and snips, see them

    def newborns(self, n):
        s, rng, people = self.s, self.rng, np.zeros(n, PERSON)
        people["female"] = rng.random(n) < s.population.female_share
        people["index"] = rng.gamma(s.exposure.individual_shape, 1 / s.exposure.individual_shape, n)
        people["never"] = rng.random(n) < s.participation.never_treated
        people["rank"] = rng.random(n)
        mean, concentration = s.nodules.founding_chance, s.nodules.concentration
        people["founding"] = rng.beta(mean * concentration, (1 - mean) * concentration, n)
        return people

    def by_host(self, values):
        return np.bincount(self.worms["host"], values, self.n)

    def patent(self):
        return self.worms["age"] >= self.s.worms.prepatent_months

    def loads(self):
        return self.s.microfilariae.per_snip_per_female * self.mf.mean(axis=1)

    def survey(self):
        survey, age, females = self.s.survey, self.people["age"] / 12, self.worms[self.worms["female"]]
        mf_per_snip = self.rng.poisson(survey.snips * self.loads()[1]) / survey.snips
        return {
            "mf_prevalence": np.mean(mf_per_snip[age >= survey.min_age_years] > 0),
            "cmfl": np.expm1(np.log1p(mf_per_snip[age >= survey.cmfl_min_age_years]).mean()),
            "worms": len(self.worms) / self.n,
            "female_worms": len(females) / self.n,
            "nodules": len(set(zip(females["host"], females["nodule"], strict=True))) / self.n,
            "mf_per_snip": mf_per_snip[age >= survey.min_age_years].mean(),
        }

    def treat(self, programme):
        rng, drug, rho = self.rng, self.s.drugs[programme.drug], self.s.participation.correlation
        eligible = ~self.people["never"] & (self.people["age"] >= 12 * programme.min_age_years)
        chance = min(programme.coverage * self.n / eligible.sum(), 1)
        if rho > 0 and chance < 1:
            chance = stats.beta.ppf(self.people["rank"], chance * (1 - rho) / rho, (1 - chance) * (1 - rho) / rho)
        works = eligible & (rng.random(self.n) < chance) & (rng.random(self.n) >= drug.failure)
        effect = rng.weibull(drug.effect_shape, self.n) / math.gamma(1 + 1 / drug.effect_shape)
        self.mf[:, :, works] = 0
        reached = works[self.worms["host"]] & self.patent()
        effect = effect[self.worms["host"][reached]]
        self.worms["vigour"][reached] *= np.maximum(0, 1 - drug.permanent_loss * effect)
        self.worms["recovery"][reached] = drug.recovery_months * effect
        self.worms["since_dose"][reached] = 0

    def exposure(self):
        by_sex = np.where(self.people["female"], self.s.exposure.female_relative, 1)
        return self.people["index"] * by_sex * np.minimum(self.people["age"] / 12 / self.s.exposure.full_age_years, 1)

    def transmission_potential(self, flies_left):
        flies, load = self.s.transmission, self.loads()[0]
        uptake = flies.uptake_limit * -np.expm1(-flies.uptake_rise * load)
        uptake *= 1 + np.exp(-flies.uptake_excess_decay * load)
        l3_per_bite = flies.l3_per_larva * flies.human_blood_share * np.average(uptake, weights=self.exposure())
        return (flies.annual_biting_rate * l3_per_bite + flies.external_atp) * flies_left

    def worms_breed_and_age(self):
        rules, worms, patent = self.s.worms, self.worms, self.patent()
        females, males = self.by_host(patent & worms["female"]), self.by_host(patent & ~worms["female"])
        chance = (rules.females_per_male * males / np.maximum(females, 1))[worms["host"]]
        mates = patent & worms["female"] & (worms["mated_for"] <= 0) & (self.rng.random(len(worms)) < chance)
        worms["mated_for"][mates] = rules.mating_months

        patent_years = (worms["age"] - rules.prepatent_months) / 12
        by_age = np.interp(patent_years, (rules.full_fecundity_years, rules.zero_fecundity_years), (1, 0))
        recovered = np.minimum(worms["since_dose"] / worms["recovery"], 1)
        by_dose = worms["vigour"] * recovered ** self.s.drugs["ivermectin"].recovery_exponent
        output = (worms["mated_for"] > 0) * by_age * by_dose
        self.mf = np.roll(self.mf, 1, axis=1)
        self.mf[:, 0] = self.by_host(output), self.by_host(output * worms["snip_factor"])

        worms["mated_for"] -= 1
        worms["since_dose"] += 1
        worms["age"] += 1
        self.worms = worms[worms["age"] < worms["lifespan"]]

    def worms_arrive(self, atp, season, seeded_per_year):
        rules, life, rng = self.s.establishment, self.s.worms, self.rng
        crowding, burden = rules.atp_constraint * atp, rules.burden_slope * self.by_host(self.worms["female"])
        per_year = atp * season * (rules.success + rules.success_limit * crowding) / (1 + crowding) + seeded_per_year
        mean = per_year / 12 * self.exposure() * (1 + rules.burden_limit * burden) / (1 + burden)
        hosts = np.repeat(np.arange(self.n), rng.poisson(mean))

        new = np.zeros(len(hosts), WORM)
        scale = (life.lifespan_mean_years - life.lifespan_offset_years) / math.gamma(1 + 1 / life.lifespan_shape)
        new["lifespan"] = np.round(
            12 * (life.lifespan_offset_years + scale * rng.weibull(life.lifespan_shape, len(new)))
        )
        new["host"], new["female"] = hosts, rng.random(len(new)) < 0.5
        new["snip_factor"] = rng.exponential(1, len(new))
        new["vigour"] = new["since_dose"] = new["recovery"] = 1
        for worm in np.flatnonzero(new["female"]):
            host = self.people[hosts[worm]]
            host["newest_nodule"] += rng.random() < host["founding"]
            new["nodule"][worm] = host["newest_nodule"]
        self.worms = np.concatenate([self.worms, new])

    def people_age_or_leave(self):
        age = self.people["age"]
        leaves = self.rng.random(self.n) >= self.staying[age + 1] / self.staying[age]
        age += 1
        if leaves.any():
            self.people[leaves] = self.newborns(leaves.sum())
            self.mf[:, :, leaves] = 0
            self.worms = self.worms[~leaves[self.worms["host"]]]


def simulate(scenario, rng):
    """Yields one replicate's surveys."""
    village, run = Village(scenario, rng), scenario.run
    first = timeline.start_month(scenario) - round(12 * run.burn_in_years)
    surveys, rounds = timeline.survey_months(scenario), timeline.rounds(scenario)
    controls = [(timeline.programme_months(scenario, each), each.efficacy) for each in scenario.vector_control]
    for month in range(first, timeline.end_month(scenario) + 1):
        if month in surveys:
            yield {"year": month / 12, **village.survey()}
        for when, programme, _ in rounds:
            if when == month:
                village.treat(scenario.treatment[programme])
        atp = village.transmission_potential(math.prod(1 - efficacy for span, efficacy in controls if month in span))
        village.worms_breed_and_age()
        seeding = month - first < 12 * min(run.seeding_years, run.burn_in_years)
        village.worms_arrive(atp, scenario.transmission.seasons[month % 12], seeding * run.seeding_worms_per_year)
        village.people_age_or_leave()
