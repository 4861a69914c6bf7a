"""What a dose does: to mf and fecundity by curves over time, and to single worms by chance."""

from ..machine.arithmetic import ONE, ZERO, at_least
from ..machine.columns import Array, Floats, float32, int32, uint32, uint64
from ..machine.hands import Some, each_picked, pick_between
from ..machine.lanes import (
    any_lane,
    barrier,
    device,
    each,
    gather,
    in_vectors_of,
    outlined,
    row_of,
    times,
)
from ..machine.months import set_row
from ..machine.pools import NEVER
from ..machine.random import draw, sample, uniform, upper_half
from ..parameters import NO_ROUND, Round, Settings
from ..state import Females, Males, People, Skin, Tile
from .draws import DOSE_EFFECT, WORM_FATE
from .nodules import is_palpable
from .skin import thin_skin
from .worms import cut_short

UNDOSED = float32(-1)
NO_TIME = float32(1e-6)


@device
def last_dose(settings: Settings, rounds: Array, people: People, i: int) -> Round:
    """The batch's first round is never held, and has no curves: it stands for no dose."""
    number = people.dose_round[i]
    return rounds[int32(0) if number == NO_ROUND else int32(settings.first_round + number)]


@device
def progress_of(people: People, i: int, now: int) -> float:
    """How far along its fecundity curve the host's last dose is: 1 or more once it has run out."""
    return float32(int32(now - people.dosed[i])) / at_least(people.recovery_months[i], NO_TIME)


@device
def fecundity_at(curves: Floats, dose: Round, progress: float, at_dose: float) -> float:
    """The curve has two parts: one that starts afresh, and one scaled by the level that the dose found."""
    position = times(progress, float32(dose.fecundity_steps))
    step = min(int32(position), int32(dose.fecundity_steps - 1))
    knot = int32(dose.fecundity + 2 * step)
    before = curves[knot] + times(curves[knot + 1], at_dose)
    after = curves[knot + 2] + times(curves[knot + 3], at_dose)
    return before + times(position - float32(step), after - before)


@device
def take_dose(
    settings: Settings,
    curves: Floats,
    rounds: Array,
    number: int,
    people: People,
    skin: Skin,
    i: int,
    key: int,
    now: int,
) -> float:
    """Returns the share of their fecundity that the females which it reaches keep for good."""
    round_: Round = rounds[settings.first_round + number]
    effect = sample(curves, round_.effect, draw(key, DOSE_EFFECT, round_.order))
    if round_.mf_survival_months:
        thin_skin(settings, people, skin, i, curves[round_.mf_survival])
    # A drug that acts only at once leaves an earlier one's curves running.
    if round_.fecundity_steps:
        level, progress, months = ONE, progress_of(people, i, now), times(round_.curve_months, effect)
        if progress < ONE:
            earlier = last_dose(settings, rounds, people, i)
            level = fecundity_at(curves, earlier, progress, people.fecundity_at_dose[i])
            if round_.extends_recovery & earlier.extends_recovery:
                months = at_least(months, people.recovery_months[i] - float32(int32(now - people.dosed[i])))
        people.fecundity_at_dose[i], people.recovery_months[i] = level, months
        people.dosed[i], people.dose_round[i] = now, number
    if round_.removes_nodules:
        people.newest_nodule[i] += is_palpable(settings, people, i, people.newest_nodule[i])  # none can join it now
    return at_least(ONE - times(round_.permanent_loss, effect), ZERO)


@device
def reached_if_patent_by(round_: Round, now: int) -> int:
    return int32(NEVER if round_.reaches_prepatent else now)


@device
def share_of_effect(settings: Settings, round_: Round, worms: Females | Males, j: int) -> float:
    """That this worm feels. Its mf die as any others do."""
    if not round_.is_resisted or settings.allele_frequency == ZERO or worms.alleles[j] == 0:
        return ONE
    return settings.effect_on_heterozygotes if worms.alleles[j] == 1 else settings.effect_on_homozygotes


@device
def doses_weaken_females(
    settings: Settings, round_: Round, people: People, females: Females, by_female: Floats, n: int, now: int
) -> None:
    """The loss is permanent, so it compounds over doses."""
    held_back, patent_by = ONE if round_.fecundity_steps else ZERO, reached_if_patent_by(round_, now)
    barrier()
    gather(people.for_worms, females.host, by_female, n)
    for j in each(n if settings.allele_frequency > ZERO else 0):
        felt = share_of_effect(settings, round_, females, j)
        if felt < ONE and by_female[j] != UNDOSED and females.patent_from[j] <= patent_by:
            females.vigour[j] = times(females.vigour[j], ONE - times(felt, ONE - by_female[j]))
            females.dosed[j] = felt if round_.fecundity_steps else females.dosed[j]
            by_female[j] = UNDOSED  # so that the next pass spares her the whole effect
    for j in each(n):
        kept = by_female[j]
        reached = (kept != UNDOSED) & (females.patent_from[j] <= patent_by)
        females.vigour[j] = times(females.vigour[j], kept if reached else ONE)
        females.dosed[j] = at_least(females.dosed[j], held_back if reached else ZERO)


@device
def strike(
    curves: Floats,
    settings: Settings,
    round_: Round,
    people: People,
    worms: Females | Males,
    j: int,
    killed: float,
    now: int,
) -> float:
    """Cuts short a worm's life, with that chance. Returns what it drew, or 1 if no dose reached it.

    A poor responder's draw is raised, which lowers its chance of every fate alike.
    """
    host = worms.host[j]
    if people.for_worms[host] == UNDOSED or worms.patent_from[j] > reached_if_patent_by(round_, now):
        return ONE
    bits = draw(draw(people.key[host] ^ uint64(worms.key[j]), WORM_FATE, now), WORM_FATE, round_.order)
    felt = share_of_effect(settings, round_, worms, j)
    drawn = uniform(bits) / felt if felt > ZERO else ONE
    if drawn < killed:
        months = times(round_.remaining_life_months, sample(curves, settings.exponential, upper_half(bits)))
        cut_short(worms, j, int32(now + int32(months)))
    return drawn


@device
def doses_strike_worms(
    settings: Settings,
    curves: Floats,
    round_: Round,
    people: People,
    females: Females,
    males: Males,
    n_females: int,
    n_males: int,
    now: int,
) -> None:
    """One draw decides both of a female's fates, so the smaller share lies within the larger."""
    for j in each(n_females):
        drawn, host = strike(curves, settings, round_, people, females, j, round_.killed_females, now), females.host[j]
        dead_at_once = (drawn < round_.killed_females) & (round_.remaining_life_months == ZERO)
        if (drawn < round_.sterilised) | dead_at_once:
            females.vigour[j] = ZERO
        if (
            round_.removes_nodules
            and people.for_worms[host] != UNDOSED
            and is_palpable(settings, people, host, females.nodule[j])
        ):
            females.vigour[j] = ZERO
            cut_short(females, j, now)
    for j in each(n_males if round_.killed_males > ZERO else 0):
        strike(curves, settings, round_, people, males, j, round_.killed_males, now)


@device
def doses_kill_mf(tile: Tile, rounds: Array, people: People, some: Some, now: int) -> None:
    """In the months after a dose's own, for drugs that linger."""
    settings, longest = tile.settings, tile.settings.mf_effect_months
    for i in each(some):
        people.counted[i] = (uint32(now - 1 - people.dosed[i]) < uint32(longest)) & (people.mf[i] > 0)
        in_vectors_of(8)
    for k in each_picked(pick_between(people.counted, some, int32(1), int32(1), people.listed)):
        i = people.listed[k]
        dose, elapsed = last_dose(settings, rounds, people, i), int32(now - people.dosed[i])
        if elapsed < dose.mf_survival_months:
            thin_skin(settings, people, tile.skin, i, tile.curves[dose.mf_survival + elapsed])


@outlined
def hosts_recover(tile: Tile, rounds: Array, now: int, length: int) -> bool:
    """Leaves in `rows.held_back` the share of fecundity that the last dose holds back. Returns whether any is.

    A host's dosed females recover together, along the curve of the last dose.
    """
    settings, people, held_back, recovering = tile.settings, tile.people, tile.rows.held_back, False
    for i in each(settings.people):
        set_row(held_back, row_of(i), ZERO)
    for i in each(settings.people):
        dose, at_dose = last_dose(settings, rounds, people, i), people.fecundity_at_dose[i]
        for month in range(length if people.females[i] else int32(0)):
            progress = progress_of(people, i, int32(now + month))
            if progress >= ONE:
                break
            held_back[row_of(i) + month], recovering = ONE - fecundity_at(tile.curves, dose, progress, at_dose), True
    return any_lane(recovering)
