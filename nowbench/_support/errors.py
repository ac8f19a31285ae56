"""The errors that users see without a traceback, and help with mistyped names."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, NamedTuple


class Place(NamedTuple):
    """Some lines of a file, or none for the file as a whole. Typed tables have rows instead."""

    file: str
    lines: Any = ()
    unit: str = "line"

    def __str__(self) -> str:
        if len(self.lines) == 2:
            return f"{self.file}, {self.unit}s {self.lines[0]} and {self.lines[1]}"
        return f"{self.file}, {self.unit} {self.lines[0]}" if len(self.lines) else self.file

    @property
    def first(self) -> "Place":
        return self._replace(lines=self.lines[:1])


class InputError(ValueError):
    """Bad input. The message names the cause; the command line prints it and exits with 2.

    `place` is the file and line of the fault, if it has any, and `reason` the rest of the message.
    `unknown` is the kind of thing and the name that was not found, if that is the fault.

    Examples
    --------
    >>> try:
    ...     nb.nowcast("simulated", "kti")
    ... except nb.InputError as error:
    ...     print(str(error)[:40])
    Unknown model 'kti'. Did you mean 'kit'?
    """

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        self.place: Place | None = None
        self.unknown: tuple[str, str] | None = None
        self.reason = str(self)

    @classmethod
    def at(cls, place: object, reason: str) -> "InputError":
        error = cls(f"{place}: {reason}")
        error.place, error.reason = place if isinstance(place, Place) else Place(str(place)), reason
        return error

    @property
    def options(self) -> list[str]:
        """The flags that the message names, such as `--date-order`."""
        return list(dict.fromkeys(re.findall(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*", self.reason)))


class FetchError(RuntimeError):
    """Public data are absent and could not be fetched."""


def first_few(names: Iterable[object], most: int = 5, between: str = ", ") -> str:
    """A list for a message, such as "a, b, c and 12 more"."""
    listed = list(map(str, names))
    return between.join(listed[:most]) + f" and {len(listed) - most:,} more" * (len(listed) > most)


def unknown(kind: str, name: object, choices: Iterable[str], where: str = "") -> InputError:
    """An error for a name that is not among `choices`, suggesting the nearest one."""
    names = sorted(choices)
    # Swapped letters and wrong case are the commonest slips, and difflib rates them poorly.
    same_letters = [n for n in names if sorted(n.lower()) == sorted(str(name).lower())]
    nearest = get_close_matches(str(name), same_letters, n=1, cutoff=0)
    lower = {own.lower(): own for own in names}
    nearest = nearest or [lower[n] for n in get_close_matches(str(name).lower(), lower, 1, 0.55)]
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    expected = f"Expected one of: {first_few(names, 30)}." if names else "None is expected here."
    place = f" in {where}" if where else ""
    error = InputError(f"Unknown {kind} '{name}'{place}.{hint} {expected}")
    error.unknown = kind, str(name)
    return error
