"""The main kernel. It takes each group of tiles through its months, on one CPU thread or in one CUDA block.

Tiles that need each other's sums take turns, each going as far as its next wait. If they are all in one group, the
turns are taken here, and one launch does any number of months. Tiles that are too many for one block are a group each,
and then a launch is one turn.
"""

from .extinction import judge_extinction, next_check
from .machine.columns import int32
from .machine.lanes import barrier, device, first_lane, in_turn, own_tiles
from .machine.pools import NEVER
from .stages import advance_tile
from .state import AWAITING_FLIES, OWN_TURNS, RUNNING, Batch, Launch


@device
def _progress(batch: Batch, first: int, end: int, until: int) -> tuple[int, int, int, int]:
    """Returns the turns that all of these tiles have had, and their worst status. Then, of those with months to live
    before `until`, it returns the earliest month and the spans whose flies all have shared, or NEVER for both."""
    turns, status, month, spans_shared = int32(NEVER), int32(RUNNING), int32(NEVER), int32(NEVER)
    for t in in_turn(first, end):
        clock = batch.clocks[t]
        turns, status = min(turns, clock.turns_had), max(status, clock.status)
        if clock.month < min(until, batch.settings[t].months):
            month = min(month, clock.month)
            spans_shared = min(spans_shared, int32(clock.spans + (clock.stage >= AWAITING_FLIES)))
    return turns, status, month, spans_shared


def advance_groups(batch: Batch, launch: Launch) -> None:
    """Each group lives the months before `launch.until`, or stops for another group's sum or for a full pool."""
    for group in own_tiles(launch.first_group, launch.last_group):
        first, end = batch.groups[group], batch.groups[group + 1]
        turns, _, month, spans_shared = _progress(batch, first, end, launch.until)
        while True:
            if launch.turns_had != OWN_TURNS:
                turns, spans_shared = int32(launch.turns_had), int32(launch.spans_shared)
            judges = launch.judges_extinction != 0 and month != NEVER
            until = int32(min(launch.until, next_check(month) if judges else launch.until))
            for t in in_turn(first, end):
                clock = batch.clocks[t]
                # A turn that a full pool cut short is taken again, by that tile alone.
                is_due = clock.turns_had == turns
                is_free = clock.stage != AWAITING_FLIES or clock.spans < spans_shared
                barrier()
                if is_due and is_free:
                    advance_tile(batch, t, launch, until)
                if first_lane() and is_due and clock.status == RUNNING:
                    clock.turns_had = turns + 1
            barrier()
            if judges and _progress(batch, first, end, until)[2] == NEVER:
                judge_extinction(batch, first, end)
            turns, status, month, spans_shared = _progress(batch, first, end, launch.until)
            if (
                month == NEVER
                or status != RUNNING
                or launch.turns_had != OWN_TURNS
                or launch.halts_after_rounds != NEVER
            ):
                break
