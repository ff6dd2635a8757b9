"""Draw and throttle a batch of trials.

A draw is held as bits, because a store whose address depends on a random number stalls the
processor. Indices are unsigned, which spares a test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budgetlab.allocation.sampling import keep_drawn, stream_bits
from budgetlab.compiled import lowest_bit, summing_kernel
from budgetlab.inference.moments import UNUSED
from budgetlab.market import Floats, Indices, Ints, Market, group_starts, spend_limit

_RANGE = 2**32  # An item's random number is a whole one below this.
ONE = np.uint64(1)
Words = NDArray[np.uint64]


class Lottery(NamedTuple):
    """Cells are the candidates that can be drawn, by buyer and then by arrival.

    A word has a bit for each of up to 64 cells of one buyer.
    """

    first_word: Ints  # (buyers + 1,)
    first_cell: Ints  # (words + 1,)
    members: Words  # (3, words): the bits of each group
    tickets: NDArray[np.uint32]  # (3, cells): the item, its least winning number, how many more win
    cost: Floats
    limits: Floats


def lay_out(market: Market, probability: Floats, group: Indices) -> tuple[Ints, Lottery]:
    """The candidate in each cell, and the lottery over the cells."""
    total = np.append(0, np.cumsum(np.rint(probability * _RANGE).astype(np.int64)))
    cells = np.flatnonzero(total[1:] > total[:-1])
    cells = cells[total[cells] - total[market.item_start[market.item[cells]]] < _RANGE]
    cells = cells[np.argsort(market.buyer[cells], kind="stable")]
    tickets = np.empty((3, len(cells)), np.uint32)
    tickets[0] = market.item[cells]
    before = total[market.item_start[tickets[0]]]
    tickets[1] = total[cells] - before
    tickets[2] = np.minimum(total[cells + 1] - before, _RANGE) - tickets[1] - 1
    del total, before

    buyer = market.buyer[cells]
    bit = ((np.arange(len(cells)) - group_starts(buyer, market.buyers)[buyer]) % 64).astype(
        np.uint8
    )
    opens = np.flatnonzero(bit == 0)
    members = np.stack(
        [np.bitwise_or.reduceat((group[cells] == g) * (ONE << bit), opens) for g in range(UNUSED)]
    )
    words = (group_starts(buyer[opens], market.buyers), np.append(opens, len(cells)), members)
    return cells, Lottery(*words, tickets, market.cost[cells], spend_limit(market.limits))


@summing_kernel
def serve(
    streams: Ints, items: int, lottery: Lottery, shuffles: bool, stops: bool
) -> tuple[Words, Floats]:
    """(trials, words): the served cells; (3, trials): the items drawn and throttled, and spend."""
    first_word, first_cell, _, tickets, cost, limits = lottery
    trials, bits = len(streams), np.empty((items + 1) // 2, np.uint64)
    numbers, gathered = bits.view(np.uint32), np.empty(len(cost), np.uint32)
    served, totals = np.empty((trials, len(first_cell) - 1), np.uint64), np.empty((3, trials))
    held = np.empty(items, np.int64)
    for trial in range(trials):
        stream = streams[trial]
        for pair in range(len(bits)):
            bits[pair] = stream_bits(stream + pair)
        for cell in range(len(cost)):
            gathered[cell] = numbers[tickets[0, cell]]
        all_drawn, throttled, spent = 0, 0, 0.0
        for j in range(len(limits)):
            own, drawn, spend = (
                range(np.uint64(first_word[j]), np.uint64(first_word[j + 1])),
                0,
                0.0,
            )
            for w in own:
                base, word = np.uint64(first_cell[w]), np.uint64(0)
                for bit in range(np.uint64(first_cell[np.uint64(w) + ONE]) - base):
                    e = base + np.uint64(bit)
                    wins = np.uint32(gathered[e] - tickets[1, e]) <= tickets[2, e]
                    word |= np.uint64(wins) << np.uint64(bit)
                    price = cost[e]
                    drawn, spend = drawn + int(wins), spend + (price if wins else 0.0)
                served[trial, w] = word
            kept, budget, cap = drawn, limits[j, 0], limits[j, 1]
            if spend > budget or drawn > cap:
                start, count = first_cell[first_word[j]], np.uint64(0)
                for w in own:
                    base, word = np.uint64(first_cell[w]), served[trial, w]
                    while word:
                        held[count] = base + lowest_bit(word)
                        count, word = count + ONE, word & (word - ONE)
                order = stream + items + start
                kept, spend = keep_drawn(
                    cost, budget, cap, shuffles, stops, held, drawn, spend, order
                )
                for place in range(kept, drawn):
                    offset = held[place] - start
                    served[trial, first_word[j] + (offset >> 6)] ^= ONE << np.uint64(offset & 63)
            all_drawn, throttled, spent = all_drawn + drawn, throttled + drawn - kept, spent + spend
        totals[0, trial], totals[1, trial], totals[2, trial] = all_drawn, throttled, spent
    return served, totals
