"""What the library raises, and warns about, when its input is at fault."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the argument and the cause."""


class DataWarning(UserWarning):
    """The data were usable, but something in them was set aside or looks mistaken."""


def unknown_name(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among `valid`, with the nearest ones that are."""
    names = list(valid)
    by_lower_case = {known.lower(): known for known in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=3, cutoff=0.5)
    hint = f" Did you mean {' or '.join(repr(by_lower_case[near]) for near in nearest)}?" if nearest else ""
    return InputError(f"unknown {what} {name!r}.{hint} Valid: {', '.join(names)}.")
