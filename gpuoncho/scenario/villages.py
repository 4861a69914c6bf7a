"""A scenario's several villages, and the flies and people that move between them."""

from typing import Annotated

from gpuoncho.scenario.biology import HIGHEST_BITING_RATE, MAX_PEOPLE
from gpuoncho.scenario.fields import Table, choice, fraction, list_of, number, text, whole
from gpuoncho.scenario.programmes import MAX_MONTHS, OwnProgrammes

MAX_VILLAGES = 2000


class Place(OwnProgrammes):
    """One of up to 2,000 villages that are simulated together. The scenario's biology and programmes apply in all of
    them. A village's own programmes are added to those, and its `[village.stopping]` replaces the scenario's rule.
    Every table of results gets a `village` column.

    If no flies or people move, each village gives exactly the results that it would give alone under the same name.
    If they do move, elimination in every village is judged from the last intervention in any village, and the figure
    to act on is the chance that all are clear at once.

    `transmission.calibrate_to` finds one biting rate, for a village on its own, and gives it to each village that
    has none. Several villages cannot be used with `transmission.source`, `forecast`, `duration`, `Simulation`, a
    campaign's units, or arms that have their own preset or biting rate.
    """

    name: Annotated[
        str,
        text(
            "The village's name, which must be unique. It also seeds the village's random numbers, as "
            "`population.name` does."
        ),
    ]
    people: Annotated[
        int | None, whole(1, MAX_PEOPLE, "The number of people in this village; by default `population.people`.")
    ] = None
    annual_biting_rate: Annotated[
        float | None,
        number(0, HIGHEST_BITING_RATE, "This village's annual biting rate (ABR); by default the scenario's."),
    ] = None
    x_km: Annotated[
        float | None,
        number(
            -50_000,
            50_000,
            "The village's position in km east of any fixed point. Needed if movement uses `distance_km`.",
        ),
    ] = None
    y_km: Annotated[
        float | None,
        number(
            -50_000,
            50_000,
            "The village's position in km north of any fixed point. Needed if movement uses `distance_km`.",
        ),
    ] = None


class Link(Table):
    """Flies that feed in one village and then bite in another. A link goes one way, so add a second for the opposite
    direction. The shares of all links into one village must add up to 1 or less.
    """

    fed_in: Annotated[str, text("The name of the village in which the flies last fed.")]
    bites_in: Annotated[str, text("The name of the village in which the flies now bite.")]
    share: Annotated[
        float,
        fraction(
            "The share of all bites in `bites_in` that come from flies which last fed in `fed_in`. Bites that no "
            "link accounts for come from the village's own flies."
        ),
    ]


class FlyMovement(Table):
    """Flies that carry infection between the scenario's villages. Incoming flies are as infective as the people of
    the village where they last fed made them, and as numerous as that village's vector control and biting rate
    changes leave them. A catch of flies holds local and incoming ones in proportion to their numbers.

    List the links yourself, or give `distance_km` and each village's `x_km` and `y_km`. With distances, the share of
    a village's bites that comes from each village, itself included, is proportional to that village's people × its
    biting rate × the kernel at its distance. Shares under one in a million are counted as local. Villages at the
    same position are fully mixed, like one population.

    There is no default distance, because none is known for your river. Try several.
    """

    alternatives = (("distance_km", "link"),)

    distance_km: Annotated[
        float | None,
        number(
            0.001,
            100_000,
            "The distance scale d0 of the flies' dispersal kernel, in km. Every village then needs `x_km` and `y_km`.",
        ),
    ] = None
    kernel: Annotated[
        str,
        choice(
            ("exponential", "gaussian"),
            "How fly movement falls with the distance d between villages: `exponential` is exp(−d / d0) and "
            "`gaussian` is exp(−(d / d0)² / 2), where d0 is `distance_km`.",
        ),
    ] = "exponential"
    link: tuple[Link, ...] | None = None


class PeopleLink(Table):
    """An exchange of people between two villages, with equal numbers moving in each direction. List each pair of
    villages only once.
    """

    between: Annotated[tuple[str, ...], list_of(text("The names of the two villages that exchange people."), 2, 2)]
    people_per_year: Annotated[
        float, number(0, MAX_PEOPLE, "The mean number of people who move in each direction in a year.")
    ]


class PeopleMovement(Table):
    """People who move between the scenario's villages, taking their worms, their microfilariae and the effects of
    any recent dose. Each changes places with someone going the other way, so every village keeps its size. Everyone
    is equally likely to move, whatever their age or sex.

    List the links yourself, or give `share_per_year`. With a share, the flow between two villages is proportional to
    the product of their sizes, and `distance_km` makes it fall with distance.

    Moves happen just before any survey in the same month, and also throughout the burn-in. At most half of a village
    can move at one time. A person who moves gets a new `person` number in the `individuals` table. These villages
    always start from seeding, which is slower than starting from equilibrium.
    """

    alternatives = (("share_per_year", "link"), ("distance_km", "link"))

    share_per_year: Annotated[
        float | None, fraction("The share of all the villages' people who move to another village in a year.")
    ] = None
    distance_km: Annotated[
        float | None,
        number(
            0.001,
            100_000,
            "The distance scale in km: moves between villages d km apart are proportional to exp(−d / "
            "`distance_km`). Without it, distance does not matter.",
        ),
    ] = None
    link: tuple[PeopleLink, ...] | None = None
    every_months: Annotated[int, whole(1, MAX_MONTHS, "The months from one exchange of people to the next.")] = 12
