"""A share of a sweep's trials, for one of several jobs that cannot talk to each other."""

import re
from typing import Any, NamedTuple

from jaxpr.errors import InputError


class Shard(NamedTuple):
    """The trials that leave the same remainder as `number` when divided by `of`.

    So jobs may count from 0 or from 1, and a shard keeps its trials when the sweep gets more.
    """

    number: int = 0
    of: int = 1

    def trials(self, total: int) -> range:
        return range(self.number, total, self.of)


def read_shard(value: Any) -> Shard:
    """From "I/N", from the pair (I, N), or from None for all the trials."""
    if value is None:
        return Shard()
    text = "/".join(map(str, value)) if isinstance(value, tuple | list) else value
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text) if isinstance(text, str) else None
    if not match or int(match[2]) < max(int(match[1]), 1):
        raise InputError(f"shard must be I/N, such as 3/8, with I from 1 to N (or from 0 to N - 1); got {value!r}")
    return Shard(int(match[1]) % int(match[2]), int(match[2]))
