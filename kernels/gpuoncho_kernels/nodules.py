"""Nodules: each new female founds one or joins her host's newest (after Duerr 2002, part A2)."""

from .columns import Int64s, int32, int64, uint32, uint64
from .lanes import barrier, claim, device, each, fetch_add
from .parameters import Settings
from .random import NODULE, PALPABLE, draw, uniform
from .state import Females, People


@device
def pick_nodule(people: People, i: int, bits: int) -> int:
    """Joining a nodule whose females have all died is the same as founding one."""
    people.newest_nodule[i] += uniform(bits) < people.founding_chance[i]
    return people.newest_nodule[i]


@device
def is_palpable(settings: Settings, people: People, i: int, nodule: int) -> bool:
    """A nodule lies near the skin or deep, for life."""
    return uniform(draw(people.key[i], PALPABLE, nodule)) < settings.palpable_share


@device
def count_nodules(
    settings: Settings, people: People, females: Females, n: int, seen: Int64s, slots: int, now: int
) -> None:
    """Leaves in `people.counted` the nodules that hold a live female, and in `palpable` the females that can be felt.

    A host's females are spread over the pool, so they meet in a hash set, where the first of each
    nodule to arrive counts it. The pool always has spare slots, so the set never fills.
    """
    size = min(int64(slots), 2 * int64(n) + 1)
    barrier()
    for slot in each(size):
        seen[slot] = 0
    for i in each(settings.people):
        people.counted[i] = people.palpable[i] = 0
    barrier()
    for j in each(n):
        if females.last_month[j] >= now:
            host = females.host[j]
            name = int64(host + 1) << 32 | int64(uint32(females.nodule[j]))
            slot = int64(uint32(draw(uint64(name), NODULE, 0))) * size >> 32
            holder = claim(seen, slot, name)
            while holder != 0 and holder != name:
                slot = slot + 1 if slot + 1 < size else 0
                holder = claim(seen, slot, name)
            fetch_add(people.counted, host, int32(holder == 0))
            if settings.palpation_sample:
                fetch_add(people.palpable, host, int32(is_palpable(settings, people, host, females.nodule[j])))
    barrier()
