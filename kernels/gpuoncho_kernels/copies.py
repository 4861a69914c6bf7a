"""Kernels that copy tiles' rows on their back end: to go on from them, or to send back only what is wanted."""

from .machine.columns import Array, as_int64s, entry_of, float32, int32, int64
from .machine.lanes import barrier, each, own_tiles

FROM, TO, SLOTS, NEW_KEY = range(4)  # the columns of a list of copies
MAX_INT32 = 2**31 - 1


def gather_rows(source: Array, target: Array, copies: Array, wide_rows: int, first: int, last: int) -> None:
    """Copies the first SLOTS of each column of tile FROM to tile TO, for each row of `copies`.

    The first `wide_rows` of a pool are 64-bit columns. NEW_KEY is mixed into the first of them, unless it is 0.
    """
    for k in own_tiles(first, last):
        slots, new_key = copies[k, SLOTS], copies[k, NEW_KEY]
        for row in range(min(source.shape[1], target.shape[1])):
            column, copy = entry_of(source, copies[k, FROM], row), entry_of(target, copies[k, TO], row)
            for word in each(slots if row >= wide_rows else 0 if row & 1 else 2 * slots):
                copy[word] = column[word]
        barrier()
        keys = as_int64s(entry_of(target, copies[k, TO], 0))
        for slot in each(slots if new_key else 0):
            keys[slot] ^= new_key


def collect_sums(
    sums: Array, rows: Array, words: Array, records: Array, overflow: Array, first: int, last: int
) -> None:
    """Adds up each village's rows of `sums`, and lays the totals out as the 32-bit words of its records.

    `sums` is (row, record, measure), and `records` is (village, record, word). `rows` has each village's first row and
    one past its last. For each word, `words` has its measure, the bits to shift it down by, and 1 if that word must
    hold all of it. Where it cannot, that word's entry of `overflow` becomes 1.
    """
    for village in own_tiles(first, last):
        for record in each(records.shape[1]):
            own = entry_of(records, village, record)
            for word in range(records.shape[2]):
                total = int64(0)
                for row in range(rows[village, 0], rows[village, 1]):
                    total += entry_of(sums, row, record)[words[word, 0]]
                own[word] = int32(total >> words[word, 1])
                if total > MAX_INT32 and words[word, 2]:
                    overflow[word] = 1


def copy_picks(mask: Array, picks: Array, found: Array, first: int, last: int) -> None:
    """Writes a program's (village, place) mask of people as the table `Settings.picked`, and 1 in `found` if any is."""
    for village in own_tiles(first, last):
        for place in each(picks.shape[1]):
            picks[village, place] = float32(1) if mask[village, place] else float32(0)
            if mask[village, place]:
                found[0] = 1
