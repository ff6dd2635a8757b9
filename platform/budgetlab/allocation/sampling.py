"""Fast random numbers and throttling, for draws that are repeated many times and never served."""

import numpy as np

from budgetlab.compiled import inlined
from budgetlab.market import Floats, Ints


@inlined
def stream_bits(counter: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014): the 64 bits at a place in the stream."""
    bits = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def stream_uniform(counter: int) -> float:
    return float(np.int64(stream_bits(counter) >> np.uint64(11))) * 2.0**-53


@inlined
def shuffle_last(drawn: Ints, count: int, counter: int) -> int:
    """One step of Fisher–Yates from the back: the candidate that comes last of `count`."""
    place = int(stream_uniform(counter + count) * count)
    drawn[place], drawn[count - 1] = drawn[count - 1], drawn[place]
    return int(drawn[count - 1])


@inlined
def keep_drawn(
    cost: Floats,
    budget: float,
    cap: float,
    shuffles: bool,
    stops: bool,
    drawn: Ints,
    count: int,
    spend: float,
    counter: int,
) -> tuple[int, float]:
    """Move the kept candidates to the front of `drawn`; return their count and their cost."""
    if shuffles or (spend <= budget and count <= cap):
        while count > 0 and (spend > budget or count > cap):
            spend -= cost[shuffle_last(drawn, count, counter)]
            count -= 1
        return count, spend
    kept, spend = 0, 0.0
    for place in range(count):
        candidate = drawn[place]
        if spend + cost[candidate] <= budget and kept + 1 <= cap:
            spend += cost[candidate]
            drawn[place], drawn[kept] = drawn[kept], candidate
            kept += 1
        elif stops:
            break
    return kept, spend
