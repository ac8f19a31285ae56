"""Which reports count toward a task's target."""

import numpy as np

from nowbench import Task, Vintage
from nowbench.core.step import to_day

NEVER = 10**6


def steps_to_target(vintage: Vintage, task: Task) -> np.ndarray:
    """How many more report steps count at each horizon; negative once it has passed."""
    horizons, version = np.array(task.horizons), task.target.version
    if (delay := task.target.delay_steps(vintage.step)) is not None:
        return horizons + delay
    steps = NEVER if version is None else -vintage.steps_ago(to_day(version))
    return np.full(len(horizons), steps)


def counted_so_far(vintage: Vintage, task: Task) -> np.ndarray:
    """The known window sums, without what came too late for the target. (strata, horizons)"""
    ahead = steps_to_target(vintage, task)
    if ahead.min() >= 0:
        return vintage.known(task)
    running = np.nancumsum(vintage.triangle(task.rows - 1, task.rows)[:, ::-1], axis=-1)
    age = np.add.outer(-np.array(task.horizons), np.arange(task.window))
    delay = age + np.minimum(ahead, 0)[:, None]
    return (running[:, age.clip(0), delay.clip(0)] * (delay >= 0)).sum(axis=-1)
