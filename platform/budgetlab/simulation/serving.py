"""Draw and throttle a batch of trials.

A draw is held as bits, because a store whose address depends on a random number stalls the
processor. Indices are unsigned, which spares a test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budgetlab.allocation.sampling import keep_drawn, stream_bits
from budgetlab.compiled import kernel, lowest_bit
from budgetlab.inference.moments import UNUSED
from budgetlab.market import Floats, Indices, Ints, Market, group_starts, spend_limit

_RANGE = 2**32  # An item's random number is a whole one below this.
_ONE = np.uint64(1)


class Lottery(NamedTuple):
    """Cells are the candidates that can be drawn, by buyer and then by arrival.

    A word has a bit for each of up to 64 cells of one buyer.
    """

    first_word: Ints  # (buyers + 1,)
    first_cell: Ints  # (words + 1,)
    members: NDArray[np.uint64]  # (3, words): the bits of each group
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
        [np.bitwise_or.reduceat((group[cells] == g) * (_ONE << bit), opens) for g in range(UNUSED)]
    )
    words = (group_starts(buyer[opens], market.buyers), np.append(opens, len(cells)), members)
    return cells, Lottery(*words, tickets, market.cost[cells], spend_limit(market.limits))


@kernel
def serve(
    streams: Ints, items: int, lottery: Lottery, shuffles: bool, stops: bool
) -> tuple[Indices, Ints, Floats]:
    """Each trial's served cells, by group and then by buyer; where each group begins and the last
    ends; and (3, trials): the numbers of items drawn and throttled, and the spend."""
    first_word, first_cell, members, tickets, cost, limits = lottery
    trials, bits = len(streams), np.empty((items + 1) // 2, np.uint64)
    numbers, held = bits.view(np.uint32), np.empty(items, np.int64)
    served, bounds = np.empty((trials, items), np.int32), np.zeros((trials, UNUSED + 1), np.int64)
    totals, words = np.empty((3, trials)), np.empty(members.shape[1], np.uint64)
    gathered = np.empty(len(cost), np.uint32)
    for trial in range(trials):
        stream = streams[trial]
        for pair in range(len(bits)):
            bits[pair] = stream_bits(stream + pair)
        for cell in range(len(cost)):
            gathered[cell] = numbers[tickets[0, cell]]
        for w in range(len(words)):
            base, word = np.uint64(first_cell[w]), np.uint64(0)
            for bit in range(np.uint64(first_cell[w + 1]) - base):
                wins = (
                    np.uint32(gathered[base + bit] - tickets[1, base + bit])
                    <= tickets[2, base + bit]
                )
                word |= np.uint64(wins) << np.uint64(bit)
            words[w] = word

        all_drawn, throttled, spent = 0, 0, 0.0
        for j in range(len(limits)):
            own, drawn, spend = (
                range(np.uint64(first_word[j]), np.uint64(first_word[j + 1])),
                0,
                0.0,
            )
            for v in own:
                base, word = np.uint64(first_cell[v]), words[v]
                while word:
                    held[np.uint64(drawn)] = e = base + lowest_bit(word)
                    drawn, spend, word = drawn + 1, spend + cost[e], word & (word - _ONE)
            kept, budget, cap = drawn, limits[j, 0], limits[j, 1]
            if spend > budget or drawn > cap:
                start = first_cell[first_word[j]]
                kept, spend = keep_drawn(
                    cost, budget, cap, shuffles, stops, held, drawn, spend, stream + items + start
                )
                for place in range(kept, drawn):
                    offset = held[place] - start
                    words[first_word[j] + (offset >> 6)] ^= _ONE << np.uint64(offset & 63)
            all_drawn, throttled, spent = all_drawn + drawn, throttled + drawn - kept, spent + spend

        count = np.uint64(0)
        for g in range(UNUSED):
            for w in range(len(words)):
                base, word = np.uint64(first_cell[w]), words[w] & members[g, w]
                while word:
                    served[trial, count] = base + lowest_bit(word)
                    count, word = count + _ONE, word & (word - _ONE)
            bounds[trial, g + 1] = count
        totals[0, trial], totals[1, trial], totals[2, trial] = all_drawn, throttled, spent
    return served, bounds, totals
