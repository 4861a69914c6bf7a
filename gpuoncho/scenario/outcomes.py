"""What is measured beyond skin snips: diagnostics, the burden of disease, and elimination."""

from typing import Annotated

from gpuoncho.scenario.biology import FORMS
from gpuoncho.scenario.fields import Table, choice, fraction, number, switch, whole

ON_IF_USED = "If true, every survey includes this test. A stopping rule or a treatment that uses it also turns it on."
# Walker 2012, Table 3: β1, β2, β3 and γ.
MORTALITY_FORMS = {
    "none": (0.0, 0.0, 1.0, 0.0),
    "linear": (0.41, 0.0, 1.0, -0.57),
    "hyperbolic": (0.73, 0.29, 1.0, -0.55),
    "sigmoid": (1.8, 1.8, 2.5, -0.59),
}


class Ov16(Table):
    """The Ov16 antibody test in children. A survey tests a random sample, drawn without replacement.

    Antibodies appear when a person's female worms first shed microfilariae. Some people lose them when they have no
    patent pair of worms, some never do, and the rest lose them with their last worm. `reverts_with_pair` and
    `keeps_for_life` must add up to 1 or less.
    """

    enabled: Annotated[bool, switch(ON_IF_USED)] = False
    sensitivity: Annotated[float, fraction("The chance that a person with Ov16 antibodies tests positive.")]
    specificity: Annotated[float, fraction("The chance that a person without Ov16 antibodies tests negative.")]
    sample_size: Annotated[
        int, whole(1, 1_000_000, "The number of children tested in a survey. If the village has fewer, all are tested.")
    ]
    min_age_years: Annotated[float, number(0, 150, "The youngest age that is included in an Ov16 survey.")]
    below_age_years: Annotated[float, number(0, 150, "Only people under this age are included in an Ov16 survey.")]
    reverts_with_pair: Annotated[
        float, fraction("The share of people who lose their antibodies once they have no patent pair of worms.")
    ]
    keeps_for_life: Annotated[float, fraction("The share of people who never lose their antibodies.")]


class Palpation(Table):
    """Examination for nodules by touch. A survey examines a random sample, drawn without replacement. Each nodule is
    either palpable or not for its whole life, and a person with at least one palpable nodule is positive.
    """

    enabled: Annotated[bool, switch(ON_IF_USED)] = False
    sensitivity: Annotated[
        float, fraction("The share of nodules that are palpable. Only these can be found, or removed by nodulectomy.")
    ]
    specificity: Annotated[float, fraction("The chance that a person with no palpable nodule is recorded as negative.")]
    sample_size: Annotated[
        int,
        whole(
            1,
            1_000_000,
            "The number of people examined in a survey. If the village has fewer of the right age, all are examined.",
        ),
    ]
    min_age_years: Annotated[float, number(0, 150, "The youngest age that is included in a palpation survey.")]


class Flies(Table):
    """Catching blackflies and testing them for infective larvae (L3). Flies are tested singly, not in pools.

    If a biting fly carried m L3 on average over the past year, the share of flies that are infective is 1 − (1 + m /
    k)^(−k), where k = `aggregation` + `aggregation_per_l3` × m. Vector control makes flies fewer, but not less
    infective, and the full sample is always caught.
    """

    enabled: Annotated[bool, switch(ON_IF_USED)] = False
    sensitivity: Annotated[float, fraction("The chance that an infective fly tests positive.")]
    specificity: Annotated[float, fraction("The chance that a fly with no infective larvae tests negative.")]
    sample_size: Annotated[int, whole(1, 1_000_000, "The number of flies tested in a survey.")]
    aggregation: Annotated[
        float,
        number(
            0.000001,
            1000,
            "The aggregation parameter k of the negative binomial number of L3 in a fly, when the mean number is "
            "near 0.",
        ),
    ]
    aggregation_per_l3: Annotated[
        float, number(0, 1000, "The increase in `aggregation` for each unit of the mean number of L3 per fly.")
    ]


class Blindness(Table):
    """Blindness caused by onchocerciasis, which is off by default. With `form = "hazard"` (EPIONCHO-IBM's), the risk
    of blindness depends on a person's current mf load. With `form = "threshold"` (ONCHOSIM's), eye damage
    accumulates over life, and a person goes blind when it reaches a threshold.
    """

    enabled: Annotated[bool, switch("If true, blindness is simulated and reported.")] = False
    form: Annotated[
        str,
        choice(
            tuple(FORMS["blindness"]),
            "The model of blindness: a hazard that rises with mf load (EPIONCHO-IBM's), or a threshold on "
            "lifetime eye damage (ONCHOSIM's).",
        ),
    ]
    rate_per_year: Annotated[
        float,
        number(
            0,
            10,
            'With `form = "hazard"`, the yearly hazard of blindness at the lightest mf load. People with no mf '
            "have no risk.",
        ),
    ]
    rise_per_mf: Annotated[
        float,
        number(
            0,
            1,
            'With `form = "hazard"`, how steeply the hazard rises with load: it is multiplied by '
            "exp(`rise_per_mf` × mf per snip).",
        ),
    ]
    lag_months: Annotated[
        int,
        whole(0, 600, 'With `form = "hazard"`, the months from the event that causes blindness to the loss of sight.'),
    ]
    at_damage: Annotated[
        float,
        number(
            1,
            1_000_000,
            'With `form = "threshold"`, the accumulated eye damage at which a person goes blind. One unit is one '
            "month's mf output of a fully fecund female.",
        ),
    ]
    susceptibility_shape: Annotated[
        float,
        number(
            0.01,
            1_000_000,
            'With `form = "threshold"`, the shape of the gamma distribution, with mean 1, of each person\'s '
            "lifelong susceptibility to eye damage.",
        ),
    ]
    damage_lag_months: Annotated[
        int,
        whole(0, 600, 'With `form = "threshold"`, the months from the shedding of mf to the damage that they cause.'),
    ]
    most_life_lost: Annotated[
        float,
        fraction(
            'With `form = "threshold"`, the largest share of their remaining life that a person loses on going '
            "blind. The share lost is uniform from 0 to this value."
        ),
    ]
    disability_weight: Annotated[
        float, fraction("The disability-adjusted life years (DALYs) lost for each year lived with blindness.")
    ]

    def is_by_threshold(self) -> bool:
        return self.enabled and self.form == "threshold"


class VisualImpairment(Table):
    """Loss of sight short of blindness, which is off by default. It follows `blindness.form`, and its count does not
    include the blind.
    """

    enabled: Annotated[bool, switch("If true, visual impairment is reported. It requires `blindness.enabled = true`.")]
    per_blind_person: Annotated[
        float,
        number(
            0, 100, 'With `blindness.form = "hazard"`, the number of visually impaired people for each blind person.'
        ),
    ]
    at_damage: Annotated[
        float,
        number(
            1,
            1_000_000,
            'With `blindness.form = "threshold"`, the accumulated eye damage at which sight becomes impaired. It '
            "must be below `blindness.at_damage`.",
        ),
    ]
    disability_weight: Annotated[
        float, fraction("The disability-adjusted life years (DALYs) lost for each year lived with visual impairment.")
    ]


class SkinDisease(Table):
    """Five skin conditions, which are off by default. Severe itch and reactive skin disease occur in short episodes,
    while skin atrophy, hanging groin and depigmentation last for life. Each can begin only while a person's skin
    snips would be positive. The default disability weights were not checked against a source, so check them before
    you quote DALYs (disability-adjusted life years).
    """

    enabled: Annotated[bool, switch("If true, the five skin conditions are simulated and reported.")]
    severe_itch_per_day: Annotated[
        float, fraction("The daily chance that a person with positive skin snips begins an episode of severe itch.")
    ]
    reactive_skin_disease_per_day: Annotated[
        float,
        fraction("The daily chance that a person with positive skin snips begins an episode of reactive skin disease."),
    ]
    episode_days: Annotated[
        float, number(0, 30, "The length in days of an episode of severe itch or reactive skin disease.")
    ]
    episodes_from_age_years: Annotated[
        float, number(0, 150, "The youngest age at which severe itch and reactive skin disease occur.")
    ]
    skin_atrophy_chance: Annotated[
        float, fraction("The chance of developing skin atrophy during `over_years` of positive skin snips.")
    ]
    hanging_groin_chance: Annotated[
        float, fraction("The chance of developing hanging groin during `over_years` of positive skin snips.")
    ]
    depigmentation_chance: Annotated[
        float, fraction("The chance of developing depigmentation during `over_years` of positive skin snips.")
    ]
    over_years: Annotated[
        float,
        number(
            0.1,
            150,
            "The years of positive skin snips to which the chances of skin atrophy, hanging groin and "
            "depigmentation refer.",
        ),
    ]
    severe_itch_disability_weight: Annotated[float, fraction("The DALYs lost for each year lived with severe itch.")]
    reactive_skin_disease_disability_weight: Annotated[
        float, fraction("The DALYs lost for each year lived with reactive skin disease.")
    ]
    skin_atrophy_disability_weight: Annotated[float, fraction("The DALYs lost for each year lived with skin atrophy.")]
    hanging_groin_disability_weight: Annotated[
        float, fraction("The DALYs lost for each year lived with hanging groin.")
    ]
    depigmentation_disability_weight: Annotated[
        float, fraction("The DALYs lost for each year lived with depigmentation.")
    ]


class Epilepsy(Table):
    """Onchocerciasis-associated epilepsy, which is off by default. Each child is at risk once, at an age drawn
    uniformly between `from_age_years` and `below_age_years`, and only if they have had worms of both sexes by then.
    Epilepsy lasts for life, and does not shorten it in this model.
    """

    enabled: Annotated[bool, switch("If true, epilepsy is simulated and reported.")]
    from_age_years: Annotated[float, number(0, 150, "The youngest age at which epilepsy can begin.")]
    below_age_years: Annotated[float, number(0, 150, "Epilepsy can begin only under this age.")]
    chance_with_no_mf: Annotated[
        float,
        fraction(
            "The chance of epilepsy in a child who has had worms of both sexes, but whose skin snips show no mf "
            "at the age of risk."
        ),
    ]
    exponent: Annotated[
        float,
        number(
            0,
            2,
            "How the chance of epilepsy rises with load: `chance_with_no_mf` is multiplied by (mf per snip + 1) "
            "to this power.",
        ),
    ]
    disability_weight: Annotated[
        float, fraction("The disability-adjusted life years (DALYs) lost for each year lived with epilepsy.")
    ]


class Mortality(Table):
    """Excess human mortality from infection, which is off by default. Following Walker 2012, a person's death rate
    is multiplied by exp(f × a^γ), where f = β1 m^β3 / (1 + β2 m^β3), m is their scaled mf load and a is their scaled
    age. People who die early take their worms with them, which lowers transmission. Giving `beta1`, `beta2`, `beta3`
    or `gamma` with `form = "none"` is an error.
    """

    form: Annotated[
        str,
        choice(
            tuple(MORTALITY_FORMS),
            "The dose-response curve from Walker 2012, which supplies the defaults of `beta1`, `beta2`, `beta3` "
            "and `gamma`. `none` switches it off.",
        ),
    ] = "none"
    beta1: Annotated[
        float | None,
        number(
            0,
            100,
            "β1 in the dose-response f = β1 m^β3 / (1 + β2 m^β3), where m is the scaled mf load. By default it is "
            "set by `form`.",
        ),
    ] = None
    beta2: Annotated[
        float | None,
        number(
            0,
            100,
            "β2 in the dose-response f = β1 m^β3 / (1 + β2 m^β3), where m is the scaled mf load. By default it is "
            "set by `form`.",
        ),
    ] = None
    beta3: Annotated[
        float | None,
        number(
            0.1,
            10,
            "β3 in the dose-response f = β1 m^β3 / (1 + β2 m^β3), where m is the scaled mf load. By default it is "
            "set by `form`.",
        ),
    ] = None
    gamma: Annotated[
        float | None,
        number(
            -5,
            5,
            "γ in the relative risk of death, exp(f × a^γ), where f is the dose-response and a is the scaled age. "
            "By default it is set by `form`.",
        ),
    ] = None
    load_sd: Annotated[
        float,
        number(
            0.1, 10_000, "The number by which mf per snip is divided to give the scaled load m in the dose-response."
        ),
    ]
    age_sd_years: Annotated[
        float,
        number(
            0.1,
            150,
            "The number by which age in years is divided to give the scaled age a in the relative risk. Ages "
            "under 2.5 count as 2.5.",
        ),
    ]
    lag_months: Annotated[int, whole(0, 120, "The months by which the risk of death lags behind the mf load.")]
    rate_per_female: Annotated[
        float,
        number(
            0,
            1,
            "The increase in a person's yearly death rate for each female worm that they carry. It applies with "
            "any `form`, including `none`.",
        ),
    ]

    def is_on(self) -> bool:
        return self.form != "none" or self.rate_per_female > 0

    def coefficients(self) -> list[float]:
        given = (self.beta1, self.beta2, self.beta3, self.gamma)
        return [usual if own is None else own for own, usual in zip(given, MORTALITY_FORMS[self.form], strict=True)]


class Elimination(Table):
    """When elimination is judged. The probability of elimination is the share of replicates with no worms and no
    microfilariae at the first survey `years_after` or more years after the last intervention. If the surveys end
    sooner, it is judged at the last one, and the output says so. Arms are all compared at one survey, the latest at
    which any of them is judged.
    """

    years_after: Annotated[
        float,
        number(0, 500, "The years from the last round, vector control or reinvasion until elimination is judged."),
    ] = 50.0
    prevalence_below: Annotated[
        float,
        fraction(
            "Results also give the share of replicates with mf prevalence below this threshold. It does not "
            "affect the probability of elimination."
        ),
    ] = 0.01
