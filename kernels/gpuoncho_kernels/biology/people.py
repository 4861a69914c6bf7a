"""People: birth, and leaving by death or by moving away."""

from ..machine.arithmetic import ONE, ZERO
from ..machine.columns import float32, int32
from ..machine.hands import Some, each_picked, pick_between
from ..machine.lanes import MAX_STEP_MONTHS, device, each, in_turn, outlined, times
from ..machine.pools import LONG_AGO, NEVER
from ..machine.random import draw, sample, uniform
from ..parameters import NO_ROUND
from ..state import FEMALE, KEEPS_FOR_LIFE, MALE, REVERTS_WITH_LAST_WORM, REVERTS_WITH_PAIR, People, Tile
from .disease import start_healthy
from .draws import (
    BIRTH,
    EARLY_DEATH,
    EXPOSURE,
    FIRST_WORM,
    FOUNDER_AGE,
    NODULE_CHANCE,
    PLACE,
    REVERSION,
    SEX,
    SIGHT,
    STAY,
)
from .poor_response import start_with_usual_alleles
from .skin import clear_skin


@outlined
def start_life(tile: Tile, people: People, i: int, generation: int, now: int) -> None:
    """Fills place i with someone whose first month in the village is `now`."""
    settings, curves = tile.settings, tile.curves
    key = draw(draw(settings.key, PLACE, settings.first_place + i), BIRTH, generation)
    # Those met at a random moment have longer stays than newborns, and are anywhere within them.
    founder = generation == 0
    stays = settings.founder_stay_months if founder else settings.stay_months
    stay = int32(1 + int32(sample(curves, stays, draw(key, STAY, 0))))
    age = int32(times(uniform(draw(key, FOUNDER_AGE, 0)), float32(stay))) if founder else int32(0)
    female = uniform(draw(key, SEX, 0)) < settings.female_share
    index = sample(curves, settings.exposure_index, draw(key, EXPOSURE, 0))
    # A GPU waits for these look-ups together only if no store comes between them.
    hazard_left = sample(curves, settings.exponential, draw(key, FIRST_WORM, 0))
    founding_chance = sample(curves, settings.founding_chance, draw(key, NODULE_CHANCE, 0))
    sight_left = sample(curves, settings.exponential, draw(key, SIGHT, 0))
    life_left = sample(curves, settings.exponential, draw(key, EARLY_DEATH, 0))

    people.key[i] = key
    people.generation[i] = generation
    people.born[i] = now - age
    people.last_month[i] = now - age + stay - 1
    people.sex[i] = FEMALE if female else MALE
    people.exposure_index[i] = index
    people.attraction[i] = times(index, settings.female_exposure if female else ONE)
    people.hazard_left[i], people.sight_left[i], people.life_left[i] = hazard_left, sight_left, life_left
    people.founding_chance[i] = founding_chance
    people.worms_acquired[i] = people.newest_nodule[i] = people.doses[i] = 0
    people.females[i] = people.males[i] = people.patent_females[i] = people.patent_males[i] = 0
    people.dosed[i], people.dose_round[i] = LONG_AGO, NO_ROUND
    people.recovery_months[i] = people.fecundity_at_dose[i] = ONE
    people.seropositive[i], people.blind_from[i] = 0, NEVER
    drawn = uniform(draw(key, REVERSION, 0))
    lasting = KEEPS_FOR_LIFE if ONE - drawn <= settings.keeps_for_life else REVERTS_WITH_LAST_WORM
    people.reversion[i] = REVERTS_WITH_PAIR if drawn < settings.reverts_with_pair else lasting
    clear_skin(settings, people, tile.skin, i)
    if settings.allele_frequency > ZERO:
        start_with_usual_alleles(settings, tile.skin, i)
    if settings.has_disease:
        start_healthy(tile.disease, i)


@device
def found_tile(tile: Tile, now: int) -> None:
    for i in each(tile.settings.people):
        start_life(tile, tile.people, int32(i), int32(0), now)


@device
def people_leave(tile: Tile, people: People, some: Some, step_start: int, span_start: int, now: int) -> None:
    """Their worms go with them: none has a last month later than its host's."""
    for k in each_picked(pick_between(people.last_month, some, now, now, people.listed)):
        i, by_month = people.listed[k], tile.by_month
        start_life(tile, people, i, int32(people.generation[i] + 1), int32(now + 1))
        # The newborn has neither the bites that are yet to infect them, nor the mf that were foreseen for them.
        for month in in_turn(0, now + 1 - span_start):
            by_month.exposure[month * tile.pitch + i] = ZERO
        for month in in_turn(now + 1 - step_start, MAX_STEP_MONTHS):
            by_month.output_for_flies[month * tile.pitch + i] = by_month.output_for_snips[month * tile.pitch + i] = 0


@outlined
def find_groups(tile: Tile, now: int) -> None:
    """Of sex and age, in `person_scratch.group`."""
    settings, born, group, age_groups = (
        tile.settings,
        tile.people.born,
        tile.person_scratch.group,
        tile.settings.age_groups,
    )
    for i in each(settings.people):
        group[i] = age_groups & -tile.people.sex[i]
    for older in in_turn(int32(1), age_groups):
        born_by = int32(now - int32(tile.curves[settings.group_from_months + older]))
        for i in each(settings.people):
            group[i] += born[i] <= born_by
