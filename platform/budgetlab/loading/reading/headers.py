"""Match an input's headers to the columns of a layout."""

import re
import unicodedata


def normalise(header: str) -> str:
    """`Buyer ID`, `buyer-id` and ` BUYER_ID ` all give `buyer_id`."""
    folded = unicodedata.normalize("NFKC", header).casefold()
    return re.sub(r"[\W_]+", "_", folded).strip("_")
