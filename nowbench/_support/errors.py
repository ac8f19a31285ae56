"""The errors that users see without a traceback, and help with mistyped names."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, NamedTuple

_FLAG = re.compile(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*")


class Place(NamedTuple):
    """Where a fault lies: some lines of a file, or the file as a whole if `lines` is empty.

    `unit` is "row" for a table that has no lines of text, such as a Parquet file.
    """

    file: str
    lines: Any = ()  # a list or an array of whole numbers
    unit: str = "line"

    def __str__(self) -> str:
        if len(self.lines) == 0:
            return self.file
        if len(self.lines) == 2:
            return f"{self.file}, {self.unit}s {self.lines[0]} and {self.lines[1]}"
        return f"{self.file}, {self.unit} {self.lines[0]}"

    @property
    def first(self) -> "Place":
        """The same place with only its first line."""
        return self._replace(lines=self.lines[:1])


class InputError(ValueError):
    """Bad input. The message names the cause; the command line prints it and exits with 2.

    Attributes
    ----------
    place : Place or None
        The file and line of the fault, if it has any.
    reason : str
        The message without the place.
    option : str or None
        The flag of the option that would settle a fault in reading a file, or that caused it,
        such as `--date-order`.
    unknown : tuple of str, or None
        The kind of thing and the name that was not found, if that is the fault.

    Examples
    --------
    >>> try:
    ...     nb.nowcast("simulated", "kti")
    ... except nb.InputError as error:
    ...     print(str(error)[:40])
    Unknown model 'kti'. Did you mean 'kit'?
    """

    def __init__(self, *arguments: object, option: str | None = None) -> None:
        super().__init__(*arguments)
        self.place: Place | None = None
        self.reason = str(self)
        self.option = option
        self.unknown: tuple[str, str] | None = None

    @classmethod
    def at(cls, place: object, reason: str, *, option: str | None = None) -> "InputError":
        """Return an error whose message starts with a place: a `Place`, a path or a name."""
        error = cls(f"{place}: {reason}", option=option)
        error.place = place if isinstance(place, Place) else Place(str(place))
        error.reason = reason
        return error

    @property
    def options(self) -> list[str]:
        """All the flags that the message names, such as `--date-order`.

        This is for showing them in another spelling. A message may quote a cell or a file name that
        looks like a flag, so decide what to do by `option` instead.
        """
        return list(dict.fromkeys(_FLAG.findall(self.reason)))


class FetchError(RuntimeError):
    """Public data are absent and could not be fetched."""


def first_few(names: Iterable[object], most: int = 5, between: str = ", ") -> str:
    """Return a list for a message, such as "a, b, c and 12 more"."""
    listed = [str(name) for name in names]
    shown = between.join(listed[:most])
    if len(listed) <= most:
        return shown
    return f"{shown} and {len(listed) - most:,} more"


def unknown(
    kind: str, name: object, choices: Iterable[str], where: str = "", *, option: str | None = None
) -> InputError:
    """Return an error for a name that is not among `choices`. It suggests the nearest one."""
    names = sorted(choices)
    nearest = _nearest(str(name), names)
    place = f" in {where}" if where else ""
    hint = "" if nearest is None else f" Did you mean '{nearest}'?"
    expected = f"Expected one of: {first_few(names, 30)}." if names else "None is expected here."
    error = InputError(f"Unknown {kind} '{name}'{place}.{hint} {expected}", option=option)
    error.unknown = (kind, str(name))
    return error


def _nearest(typed: str, names: list[str]) -> str | None:
    """Return the name that was most likely meant, or None if none is close."""
    # Swapped letters and wrong case are the commonest slips, and difflib rates them poorly.
    same_letters = [name for name in names if sorted(name.lower()) == sorted(typed.lower())]
    if same_letters:
        return get_close_matches(typed, same_letters, n=1, cutoff=0)[0]
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(typed.lower(), by_lower_case, n=1, cutoff=0.55)
    return by_lower_case[close[0]] if close else None
