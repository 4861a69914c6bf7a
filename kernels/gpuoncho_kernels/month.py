"""The order of a month, and the loop over months."""

from .arithmetic import ZERO
from .columns import Array, int32, int64, starting_at, whole
from .drugs import count_recovering, doses_weaken_females, females_recover, give_doses
from .establishment import force_of_infection, list_infected, worms_arrive
from .flies import flies_bite, transmission_potential
from .lanes import OVERREACH, barrier, device, first_lane, times, total
from .nodules import count_nodules
from .parameters import NO_SURVEY, Month
from .participation import count_eligible, mean_chance
from .people import find_exposures, found_village, people_leave
from .pools import sweep
from .skin import skin_fills
from .state import (
    FEMALE,
    MALE,
    RUNNING,
    TALLY_SLOTS,
    UNFOUNDED,
    Batch,
    open_females,
    open_males,
    open_people,
    open_scratch,
    open_skin,
    open_tally,
)
from .surveys import larvae_in_past_year, survey_village
from .worms import females_breed, worms_become_patent, worms_die


@device
def entry(array: Array, village: int, number: int) -> Array:
    """One village's sums for one survey or round."""
    return starting_at(whole(array), (int64(village) * array.shape[1] + number) * array.shape[2] * array.shape[3])


@device
def advance_village(batch: Batch, v: int, until: int) -> None:
    """Lives the months before `until`, or stops where a pool fills so that the next call can go on."""
    settings, clock, curves = batch.settings[v], batch.clocks[v], whole(batch.curves)
    people, skin, tally = open_people(batch.people, v), open_skin(batch.skin, v), open_tally(batch.tallies, v)
    females, males = open_females(batch.females, v), open_males(batch.males, v)
    scratch, slots = open_scratch(batch.scratch, v), batch.scratch.shape[2]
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

            if month.survey != NO_SURVEY:
                count_nodules(settings, people, females, n_females, scratch.output, slots, now)
                sums = entry(batch.survey_sums, v, month.survey)
                persons = entry(batch.individuals, v, month.survey)
                survey_village(settings, curves, people, skin, sums, persons, now)
                if first_lane():
                    batch.survey_atp[v, month.survey] = larvae_in_past_year(tally)

            for number in range(month.first_round, month.first_round + month.rounds):
                round_ = batch.rounds[settings.first_round + number]
                eligible = total(count_eligible(settings, round_, people, now))
                chance = mean_chance(round_, settings.people, eligible)
                sums = entry(batch.round_sums, v, number)
                give_doses(settings, curves, round_, chance, people, skin, sums, now)
                doses_weaken_females(people, females, scratch, n_females, now)
                recovering = int32(1)

            find_exposures(settings, people, now)
            bites = taken_up = int64(0)
            if now <= mf_until:
                bites, taken_up = flies_bite(settings, people)
            atp = transmission_potential(settings, month, total(bites), total(taken_up))
            if first_lane():
                tally.larvae[now % TALLY_SLOTS] = times(atp, month.share_of_year)

            if n_females > 0:
                fertility = females.vigour
                if recovering:
                    females_recover(settings, people, females, scratch, n_females, now)
                    fertility = scratch.fertility
                    recovering = int32(total(count_recovering(settings, people, int32(now + 1))) > 0)
                females_breed(settings, people, females, fertility, tally, scratch, now)
                mf_until = int32(now + settings.mf_months)
            if now <= mf_until:
                skin_fills(settings, people, skin, now)
            worms_die(females, tally, FEMALE, people.females, people.patent_females, scratch.listed, now)
            worms_die(males, tally, MALE, people.males, people.patent_males, scratch.listed, now)
            barrier()

            force = force_of_infection(settings, month, atp)
            infected = list_infected(settings, people, force, now) if force > ZERO else int32(0)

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
