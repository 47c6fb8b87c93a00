"""The limit on how many records one run may delete from one source."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from modoai.harvester.store import pending
from modoai.harvester.store.store import CheckpointKey, Store


class DeletionLimit(NamedTuple):
    """A number of records, or a percentage of the source's records."""

    amount: Decimal
    is_percentage: bool

    @classmethod
    def parse(cls, text: str) -> "DeletionLimit":
        if re.fullmatch(r"[0-9]{1,15}", text):
            return cls(Decimal(text), is_percentage=False)
        if re.fullmatch(r"[0-9]{1,3}(\.[0-9]{1,6})?%", text) and Decimal(text[:-1]) <= 100:
            return cls(Decimal(text[:-1]), is_percentage=True)
        raise ValueError(f"{text} is neither a whole number such as 50, nor a percentage from 0% to 100%")

    def __str__(self) -> str:
        return f"{self.amount}%" if self.is_percentage else str(self.amount)


def excess(store: Store, keys: Sequence[CheckpointKey], limit: DeletionLimit) -> str | None:
    """Describes what these lists of one source would delete if that passes the limit, or else returns None."""
    if not limit.is_percentage:
        count = pending.count(store, keys, "any")
        return f"{count:,} of its records" if count > limit.amount else None
    counts = {"": pending.count(store, keys, "store")}
    for output in {key.output for key in keys if key.output}:
        counts[output] = pending.count(store, [key for key in keys if key.output == output], "archive")
    sizes = pending.saved_sizes(store, keys[0].source)
    for output, count in counts.items():
        # If no size was saved, this run itself added all the records that it would delete.
        if output in sizes and min(count, sizes[output]) * 100 > sizes[output] * limit.amount:
            return f"{count:,} of its {sizes[output]:,} records in {'an archive' if output else 'the store'}"
    return None
