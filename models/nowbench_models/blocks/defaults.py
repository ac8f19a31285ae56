"""Default spans of delay and history, from the task and the data known so far."""

from nowbench import InputError, Task, Vintage
from nowbench.core.delays import longest_delay
from nowbench.core.step import steps_text

WEEKLY_DELAY_LIMIT = 10
# With this much history a model shortens its default spans rather than refuse, by step.
WORKABLE_HISTORY = {1: 60, 7: 12}


def require_positive(**parameters: float | None) -> None:
    for name, value in parameters.items():
        if value is not None and value <= 0:
            raise InputError(f"Expected {name} above 0, got {value}.")


def require_history(vintage: Vintage, steps: int) -> None:
    if vintage.history < steps:
        raise InputError(
            f"too little history: it needs {steps_text(steps, vintage.step)} of versions, and on "
            f"{vintage.date} there are {steps_text(vintage.history, vintage.step)}. "
            "Choose a later date, or a shorter delay or history."
        )


def default_max_delay(vintage: Vintage, task: Task, *, days: int) -> tuple[int, tuple[str, ...]]:
    """The maximum delay in steps, and a note if the history was too short for the one wanted.

    It is the target's delay if the target is one. Otherwise it is the delay that covers 99% of
    the reports so far, up to `days` (the model's setting in the German hub) or ten weeks.
    """
    wanted = task.target.delay_steps(vintage.step)
    if wanted is None:
        wanted = longest_delay(vintage, limit=days if vintage.step == 1 else WEEKLY_DELAY_LIMIT)
    wanted = max(wanted, 1)
    require_history(vintage, min(3 * max(wanted, 2), WORKABLE_HISTORY[vintage.step]))
    if 2 * wanted <= vintage.history:
        return wanted, ()
    return vintage.history // 2, ("The maximum delay was shortened to half the history.",)
