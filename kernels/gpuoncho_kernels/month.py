"""The order of a month, and the loop over months."""

from .arithmetic import ZERO
from .burden import people_die_early, sight_fails
from .columns import Array, int32, int64, starting_at, whole
from .diagnostics import antibodies_come_and_go
from .drugs import doses_kill_mf, females_recover
from .establishment import list_infected, worms_arrive
from .exposure import find_exposures, rescale_exposure
from .flies import flies_bite, mean_uptake, record_flies, transmission_potential
from .lanes import OVERREACH, barrier, device, first_lane, total
from .parameters import NO_SURVEY, Month
from .people import found_village, people_leave
from .pools import sweep
from .rounds import hold_round
from .skin import skin_fills
from .state import (
    FEMALE,
    MALE,
    NEVER,
    RUNNING,
    UNFOUNDED,
    Batch,
    Village,
    open_females,
    open_males,
    open_past,
    open_people,
    open_scratch,
    open_skin,
    open_tally,
)
from .stopping import review_treatment
from .surveys import examine_village, record_survey
from .worms import crowding_kills, females_breed, worms_become_patent, worms_die


@device
def entry(array: Array, village: int, number: int) -> Array:
    """One village's sums for one survey or round."""
    return starting_at(whole(array), (int64(village) * array.shape[1] + number) * array.shape[2] * array.shape[3])


@device
def advance_village(batch: Batch, v: int, until: int) -> None:
    """Lives the months before `until`, or stops where a pool fills so that the next call can go on."""
    settings, clock, curves, rounds = batch.settings[v], batch.clocks[v], whole(batch.curves), batch.rounds
    people, skin, tally = open_people(batch.people, v), open_skin(batch.skin, v), open_tally(batch.tallies, v)
    females, males = open_females(batch.females, v), open_males(batch.males, v)
    scratch, slots = open_scratch(batch.scratch, v), batch.scratch.shape[2]
    village = Village(settings, curves, people, skin, females, males, scratch, tally, slots)
    room = int32(slots - OVERREACH)
    now, status, infected = clock.month, clock.status, clock.infected
    mf_until, recovering = clock.mf_until, clock.recovering

    if status == UNFOUNDED:
        found_village(settings, curves, people, skin)
        status = int32(RUNNING)
    while now < min(until, settings.months):
        barrier()
        if status == RUNNING:
            month: Month = batch.months[settings.first_month + now]
            n_females = tally.used[FEMALE]
            find_exposures(settings, curves, people, tally, now)

            if month.survey != NO_SURVEY or month.review:
                examine_village(village, month, now)
                if month.review and first_lane():
                    review_treatment(settings, curves, clock, tally.results, now)
                if month.survey != NO_SURVEY:
                    sums, persons = entry(batch.survey_sums, v, month.survey), entry(batch.individuals, v, month.survey)
                    record_survey(village, clock, sums, persons, batch.survey_notes[v, month.survey], now)
                barrier()

            for number in range(month.first_round, month.first_round + month.rounds):
                hold_round(
                    village, rounds, int32(number), clock.stopped != NEVER, entry(batch.round_sums, v, number), now
                )
                recovering = int32(1)
            if settings.drugs_linger and now <= mf_until:
                doses_kill_mf(settings, curves, rounds, people, skin, now)

            bites = taken_up = int64(0)
            if now <= mf_until or settings.rescales_exposure:
                bites, taken_up = flies_bite(settings, people)
            bites, taken_up = total(bites), total(taken_up)
            uptake = mean_uptake(settings, bites, taken_up)
            atp = transmission_potential(settings, month, uptake)
            if first_lane():
                record_flies(settings, month, tally, atp, uptake, now)
                if settings.rescales_exposure:
                    rescale_exposure(tally, bites, settings.people)

            if n_females > 0:
                fertility = females.vigour
                if recovering:
                    held_back = females_recover(settings, curves, rounds, people, females, scratch, n_females, now)
                    fertility, recovering = scratch.fertility, int32(held_back > 0)
                females_breed(settings, curves, people, females, fertility, tally, scratch, now)
                mf_until = int32(now + settings.mf_last_months)
            if settings.ov16_sample:
                antibodies_come_and_go(settings, people)
            if now <= mf_until:
                skin_fills(settings, people, skin, now)
            if settings.blindness_per_month > ZERO:
                sight_fails(settings, people, tally, now)
            if settings.mortality_beta1 + settings.mortality_per_female > ZERO:
                people_die_early(village, open_past(batch.past, v), now)
            if settings.crowding_per_month > ZERO:
                crowding_kills(settings, people, females, n_females, now)
                crowding_kills(settings, people, males, tally.used[MALE], now)
            worms_die(females, tally, FEMALE, people.females, people.patent_females, scratch.listed, now)
            worms_die(males, tally, MALE, people.males, people.patent_males, scratch.listed, now)
            barrier()

            infected = list_infected(settings, curves, month, people, atp, now)

        status = worms_arrive(settings, curves, people, females, males, tally, room, infected, now)
        if status != RUNNING:
            break
        people_leave(settings, curves, people, skin, now)

        rows = batch.females.shape[1]
        sweep(females.host, rows, slots, females.last_month, tally, int32(FEMALE), scratch, now)
        sweep(males.host, batch.males.shape[1], slots, males.last_month, tally, int32(MALE), scratch, now)
        now = int32(now + 1)
        worms_become_patent(females, tally.used[FEMALE], people.patent_females, scratch.listed, now)
        worms_become_patent(males, tally.used[MALE], people.patent_males, scratch.listed, now)

    barrier()
    if first_lane():
        clock.month, clock.status, clock.infected = now, status, infected
        clock.mf_until, clock.recovering = mf_until, recovering
