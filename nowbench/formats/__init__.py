"""Files in and out: tables, data, submissions and exports."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

Read = TypeVar("Read")


class Format(NamedTuple, Generic[Read]):
    """One entry in a list of formats. To add a format, add an entry."""

    name: str
    detect: Callable[[Any], object]
    read: Callable[..., Read]


def recognise(formats: Sequence[Format[Read]], thing: object) -> Format[Read] | None:
    """Return the first of the formats that detects it."""
    return next((each for each in formats if each.detect(thing)), None)
