"""An item's random numbers, which any server can repeat from the item's id alone."""

import hashlib

_HEX_DIGITS = 13  # 52 bits, so that adding a half is exact in a double


def _hashed(text: str) -> float:
    digits = hashlib.sha256(text.encode()).hexdigest()[:_HEX_DIGITS]
    return (int(digits, 16) + 0.5) / (1 << 4 * _HEX_DIGITS)


def uniform(experiment: str, seed: int, item_id: str) -> float:
    """The number in (0, 1) that picks the item's buyer."""
    return _hashed(f"{experiment}:{seed}:{item_id}")


def order_key(experiment: str, seed: int, item_id: str) -> float:
    """The random throttle takes items in ascending order of this number."""
    return _hashed(f"{experiment}:{seed}:{item_id}:order")
