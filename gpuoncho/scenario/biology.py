"""The tables that a preset fills in. Their defaults are in the presets alone."""

from typing import Annotated

from gpuoncho.scenario.fields import Table, date, fraction, list_of, number, text, whole

HIGHEST_BITING_RATE = 1_000_000


class Population(Table):
    name: Annotated[str, text("The village's name. Villages with one name and seed share their luck.")] = "village"
    people: Annotated[int, whole(1, 20_000_000, "The village's size, which births keep fixed.")]
    female_share: Annotated[float, fraction("The chance that a newborn is a girl.")]
    survival_ages_years: Annotated[
        tuple[float, ...], list_of(number(0.1, 150, "The rising ages at which `survival` is given."), 1, 150)
    ]
    survival: Annotated[
        tuple[float, ...],
        list_of(fraction("The share alive at each of those ages, ending in 0, and linear between."), 1, 150),
    ]
    emigration_per_year: Annotated[float, number(0, 1, "The rate at which people move away.")]


class Target(Table):
    alternatives = (("cmfl", "mf_prevalence"),)

    cmfl: Annotated[float | None, number(0.001, 10_000, "The mean CMFL to reach, in mf per snip.")] = None
    mf_prevalence: Annotated[float | None, fraction("The mean mf prevalence to reach.")] = None
    at: Annotated[int | float | str | None, date("When to reach it; by default `run.start`.")] = None
    replicates: Annotated[
        int | None,
        whole(2, 100_000, "Villages in calibration's own sample; by default about 14,000 people's worth."),
    ] = None


class Transmission(Table):
    alternatives = (("annual_biting_rate", "calibrate_to"),)

    annual_biting_rate: Annotated[
        float | None,
        number(0, HIGHEST_BITING_RATE, "Bites a year on an adult man of average exposure (ABR)."),
    ] = None
    calibrate_to: Target | None = None
    external_atp: Annotated[float, number(0, 100_000, "L3 a year that such a man gets from outside the village.")]
    uptake_limit: Annotated[float, number(0, 100, "Larvae that a fly takes up from a very high load.")]
    uptake_rise: Annotated[float, number(0, 10, "a in uptake = limit (1 − e^(−a m)) (1 + e^(−b m)), at load m.")]
    uptake_excess_decay: Annotated[float, number(0, 10, "b in that curve.")]
    l3_per_larva: Annotated[float, fraction("L3 delivered for each larva taken up.")]
    human_blood_share: Annotated[float, fraction("The share of the flies' meals that are taken on people.")]
    seasons: Annotated[
        tuple[float, ...],
        list_of(number(0, 1_000_000, "Relative biting in each month from January, scaled to mean 1."), 12, 12),
    ]


class Exposure(Table):
    individual_shape: Annotated[
        float, number(0.01, 1_000_000, "Shape of the gamma exposure index, of mean 1. Lower is more uneven.")
    ]
    female_relative: Annotated[float, number(0, 5, "A woman's exposure, relative to a man's.")]
    full_age_years: Annotated[float, number(0.01, 150, "Exposure rises in a line from birth to this age.")]


class Worms(Table):
    alternatives = (("lifespan_shape", "lifespan_p95_years"),)

    lifespan_mean_years: Annotated[float, number(0.1, 50, "Mean lifespan, from arrival.")]
    lifespan_shape: Annotated[float | None, number(1, 1000, "The Weibull's shape; 1 is exponential.")] = None
    lifespan_p95_years: Annotated[float | None, number(0.1, 150, "The age by which 95% have died.")] = None
    lifespan_offset_years: Annotated[float, number(0, 50, "No worm dies younger.")]
    prepatent_months: Annotated[int, whole(0, 120, "Months from arrival until a worm can mate.")]
    mating_months: Annotated[int, whole(1, 1200, "How long one mating lasts a female.")]
    females_per_male: Annotated[float, number(0, 1_000_000, "Females that a male can mate with in a month.")]
    full_fecundity_years: Annotated[float, number(0, 10_000, "Patent years of full fecundity.")]
    zero_fecundity_years: Annotated[float, number(0.01, 10_000, "The patent age at which it has fallen to 0.")]


class Microfilariae(Table):
    lifespan_months: Annotated[int, whole(1, 60, "How long mf stay in the skin.")]
    per_snip_per_female: Annotated[float, number(0, 1000, "Mf per snip that one fully fecund female sustains.")]


class Establishment(Table):
    success: Annotated[float, fraction("The share of L3 that become adults, at low transmission.")]
    success_limit: Annotated[float, fraction("That share at very high transmission.")]
    atp_constraint: Annotated[float, number(0, 100, "How fast the ATP brings that limit on; 0 for never.")]
    burden_limit: Annotated[float, number(0, 1000, "Factor on success at very high burdens; below 1 is immunity.")]
    burden_slope: Annotated[float, number(0, 100, "How fast a host's females bring that factor on; 0 for never.")]


class Nodules(Table):
    founding_chance: Annotated[float, fraction("Mean chance that a new female founds a nodule.")]
    concentration: Annotated[
        float, number(0.1, 100_000, "α + β of the beta distribution of that chance between hosts.")
    ]


class Participation(Table):
    never_treated: Annotated[float, fraction("The share of people who never take part.")]
    correlation: Annotated[float, fraction("Between one person's attendance at any two rounds.")]
