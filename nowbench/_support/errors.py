"""The errors that users see without a traceback, and help with mistyped names."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause; the command line prints it and exits with 2."""


class FetchError(RuntimeError):
    """Public data are absent and could not be fetched."""


def unknown(kind: str, name: object, choices: Iterable[str], where: str = "") -> InputError:
    """An error for a name that is not among `choices`, suggesting the nearest one."""
    names = sorted(choices)
    # Swapped letters and wrong case are the commonest slips, and difflib rates them poorly.
    same_letters = [n for n in names if sorted(n.lower()) == sorted(str(name).lower())]
    nearest = get_close_matches(str(name), same_letters, n=1, cutoff=0)
    nearest = nearest or get_close_matches(str(name), names, n=1, cutoff=0.55)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    expected = f"Expected one of: {listed}." if names else "None is expected here."
    return InputError(f"Unknown {kind} '{name}'{f' in {where}' if where else ''}.{hint} {expected}")
