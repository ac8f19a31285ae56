"""Tell the user, once for each model, what befell its fits."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from nowbench._support.notes import NoteKind, note, show, warn
from nowbench.core.archive import Archive
from nowbench.core.delays import share_beyond
from nowbench.core.task import Target, Task
from nowbench.runner.fits import Fit

MUCH_LEFT_OUT = 0.05  # of the reports


def tell_of_fits(log: Sequence[Fit], dates: int, archive: Archive, task: Task) -> None:
    """Give the warnings and notes on a log of fits, from a run with this number of `dates`."""
    _warn_of_failures(log, dates)
    _warn_of_skips(log, dates)
    for model_id, fits in by_model(fit for fit in log if fit.implausibility).items():
        warn(
            f"{model_id} gives an implausible nowcast{_when(len(fits), dates)}. On {fits[0].date}, "
            f"{fits[0].implausibility}. It is kept as given, so check the data around that date "
            "before you rely on this model."
        )
    for model_id, fits in by_model(fit for fit in log if not fit.converged).items():
        warn(
            f"{model_id} did not converge{_when(len(fits), dates)}, so those nowcasts may be off. "
            "They are kept and scored, and run.json lists them."
        )
    _warn_of_short_delays(log, archive, task)
    _pass_on_what_models_say(log, dates)


def by_model(fits: Iterable[Fit]) -> dict[str, list[Fit]]:
    """Return the fits of each model, with the models in alphabetical order."""
    grouped = defaultdict(list)
    for fit in fits:
        grouped[fit.model_id].append(fit)
    return dict(sorted(grouped.items()))


def _when(count: int, dates: int, first: dt.date | None = None) -> str:
    """Return a phrase such as " on 3 of 40 dates", or nothing for a run with a single date."""
    if dates == 1:
        return ""
    if first is None:
        return f" on {count} of {dates} dates"
    return f" on {count} of {dates} dates, first on {first}"


def _warn_of_failures(log: Sequence[Fit], dates: int) -> None:
    """Warn once for each model that failed, and show its first traceback."""
    for model_id, fits in by_model(fit for fit in log if fit.status == "failed").items():
        when = _when(len(fits), dates, fits[0].date)
        warn(f"{model_id} failed{when}, and has no nowcast there: {fits[0].problem}")
        tracebacks = [fit.traceback for fit in fits if fit.traceback]
        if tracebacks:
            show(tracebacks[0])


def _warn_of_skips(log: Sequence[Fit], dates: int) -> None:
    """Warn once for all the models that were skipped alike."""
    models = defaultdict(list)
    for model_id, fits in by_model(fit for fit in log if fit.status == "skipped").items():
        models[_when(len(fits), dates, fits[0].date), fits[0].problem].append(model_id)
    for (when, reason), ids in models.items():
        who = ids[0] if len(ids) == 1 else f"Each of {', '.join(ids)}"
        warn(f"{who} was skipped{when}, and has no nowcast there: {reason}")


def _warn_of_short_delays(log: Sequence[Fit], archive: Archive, task: Task) -> None:
    """Warn of models that ignore many late reports, as judged on each model's last date.

    Such a model names a `max_delay` in its diagnostics, and has no tail for the later reports.
    """
    last_fits = {fit.model_id: fit for fit in log if fit.status == "done"}
    models = defaultdict(list)
    for model_id, fit in last_fits.items():
        max_delay = fit.diagnostics.get("max_delay")
        if isinstance(max_delay, int) and max_delay >= 0 and not fit.diagnostics.get("has_tail"):
            models[fit.date, max_delay].append(model_id)
    for (date, max_delay), ids in models.items():
        share = share_beyond(archive, date, task, max_delay)
        if share >= MUCH_LEFT_OUT:
            target = Target(delay=max_delay, unit=archive.step)
            warn(
                f"{', '.join(ids)}: max_delay={max_delay} leaves out the {share:.0%} of "
                f"reports that come later, as known on {date}, so the newest nowcasts are "
                f"about that much too low. Give a longer max_delay, or --target {target}."
            )


def _pass_on_what_models_say(log: Sequence[Fit], dates: int) -> None:
    """Give the models' own notes and warnings.

    Models that said the same on the same number of dates share one message.
    """
    said: Counter[tuple[str, str, NoteKind]] = Counter()
    for fit in log:
        said.update((fit.model_id, text, "info") for text in fit.notes)
        said.update((fit.model_id, text, "warning") for text in fit.warnings)
    models: dict[tuple[str, NoteKind, int], list[str]] = defaultdict(list)
    for (model_id, text, kind), count in said.items():
        models[text, kind, count].append(model_id)
    for (text, kind, count), ids in models.items():
        who = ", ".join(ids)
        if dates > 1:
            who += f",{_when(count, dates)}"
        note(f"{who}: {text}", kind)
