"""Hashes of text and numbers that stay the same on every machine and in every version."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]

_ODD = np.uint64(0x9E3779B97F4A7C15)
_POWERS = np.cumprod(np.full(4096, _ODD))
_BATCH_ROWS = 20_000


def mixed(hashes: Hashes, more: NDArray[np.generic]) -> Hashes:
    """Fold in whole numbers, or floats by their value."""
    if more.dtype == np.float64:
        signless = np.add(more, 0.0)  # −0 is 0, and all NaNs are one.
        more = np.where(np.isnan(signless), np.nan, signless).view(np.uint64)
    for _ in range(2):
        hashes = (hashes ^ more.astype(np.uint64, copy=False)) * _ODD
        hashes ^= hashes >> np.uint64(32)
    return hashes


def _batch_hashes(texts: pa.Array) -> Hashes:
    _, offsets, data = texts.buffers()
    cuts = np.frombuffer(offsets, np.int32)[texts.offset :][: len(texts) + 1]
    letters = np.frombuffer(data or b"", np.uint8)[cuts[0] : cuts[-1]]
    cuts, lengths = cuts - cuts[0], np.diff(cuts)
    place = (np.arange(len(letters)) - np.repeat(cuts[:-1], lengths)) % len(_POWERS)
    sums = np.append(np.uint64(0), np.cumsum(letters * _POWERS[place]))
    return mixed(np.diff(sums[cuts]), lengths)


def text_hashes(column: pa.ChunkedArray) -> Hashes:
    """NULL hashes as empty text does."""
    batches = pa.table([column.cast(pa.string()).fill_null("")], ["text"]).to_batches(_BATCH_ROWS)
    found = [_batch_hashes(batch["text"]) for batch in batches if len(batch)]
    return np.concatenate(found) if found else np.zeros(0, np.uint64)
