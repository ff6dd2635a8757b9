"""An item's random number, which any server can repeat from the item's id alone."""

import hashlib

_HEX_DIGITS = 13  # 52 bits, so that adding a half is exact in a double


def uniform(experiment: str, seed: int, item_id: str) -> float:
    """The number in (0, 1) that picks the item's buyer. sql/run/uniforms.sql gives it in bulk."""
    digits = hashlib.sha256(f"{experiment}:{seed}:{item_id}".encode()).hexdigest()[:_HEX_DIGITS]
    return (int(digits, 16) + 0.5) / (1 << 4 * _HEX_DIGITS)
