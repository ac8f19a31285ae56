"""Sums over a task's window of reference dates."""

import numpy as np

from nowbench.core.task import Task


def window_sums(values: np.ndarray, task: Task, *, ahead: int = 0) -> np.ndarray:
    """Sum values by reference date over the task's window, at each of its horizons.

    Dates before the first count as 0, and a window that holds NaN gives NaN.

    Parameters
    ----------
    values : array
        Its last axis runs over reference dates. In the result, it runs over the horizons.
    task : Task
        It gives the window and the horizons.
    ahead : int
        The horizon of the last reference date.

    Examples
    --------
    >>> import numpy as np
    >>> nb.window_sums(np.array([1, 2, 4]), nb.Task(window=2, horizons=(0, -1)))
    array([6., 3.])
    """
    last_row = values.shape[-1] - 1 - ahead + np.array(task.horizons)
    rows = np.arange(values.shape[-1])[:, None]
    # Shape (reference dates, horizons), with a 1 where the date counts toward the horizon.
    in_window = ((rows <= last_row) & (rows > last_row - task.window)).astype(float)
    is_unknown = np.isnan(values)
    if not is_unknown.any():
        return values @ in_window
    sums = np.where(is_unknown, 0, values) @ in_window
    return np.where(is_unknown @ in_window > 0, np.nan, sums)
