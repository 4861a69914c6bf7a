"""Whether infection dies out once programmes end. A village is simulated only until that is certain."""

from .machine.arithmetic import remainder
from .machine.columns import int32, int64
from .machine.lanes import barrier, device, first_lane
from .machine.pools import NEVER
from .state import FEMALE, MALE, Batch, open_tally

CHECK_EVERY_MONTHS = 48  # at fixed months, so that neither batches nor launches change a verdict
# With more, and no fall since the last check, infection is coming back. A mistake here errs towards treating longer.
WORMS_A_PERSON_FOR_A_RETURN = 1


@device
def next_check(month: int) -> int:
    return int32(month + CHECK_EVERY_MONTHS - remainder(month, CHECK_EVERY_MONTHS))


@device
def judge_extinction(batch: Batch, first: int, end: int) -> None:
    """Judges the village in tile `first` together with any source, and ends both if its fate is known.

    Every lane must call it, once the tiles below `end` have all reached the same month.
    """
    barrier()
    settings, clock = batch.settings[first], batch.clocks[first]
    now, has_ended = clock.month, clock.month >= settings.months
    if first_lane() and now > settings.programmes_end and (has_ended or remainder(now, CHECK_EVERY_MONTHS) == 0):
        worms, has_mf = int64(0), False
        for t in range(first, end):
            tally = open_tally(batch.tallies, t)
            worms += tally.used[MALE] + tally.used[FEMALE] - tally.dead[MALE] - tally.dead[FEMALE]
            has_mf |= batch.clocks[t].mf_until >= now
        is_gone = worms == 0 and not has_mf and (has_ended or now >= settings.closed_from)
        is_many = worms >= max(clock.worms_at_check, WORMS_A_PERSON_FOR_A_RETURN * settings.population)
        is_returning = is_many and now - CHECK_EVERY_MONTHS >= settings.closed_from
        clock.is_extinct, clock.worms_at_check = is_gone, min(worms, NEVER)
        if is_gone or is_returning:
            for t in range(first, end):
                batch.clocks[t].month = settings.months
    barrier()
