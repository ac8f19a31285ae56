"""Read many files a few at a time, and hand the results over in their order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Read = TypeVar("Read")

THREADS = 2  # only parsing runs in parallel, and it is half of the work, so more would just wait
MOST_AHEAD = 2 * THREADS  # results that wait take memory


def read_in_order(
    read: Callable[[Item], Read],
    items: Iterable[Item],
    is_large: Callable[[Item], bool] | None = None,
) -> Iterator[Read]:
    """Yield `read(item)` for each item in turn, while threads already read the next few.

    Nothing more is started until a large item is done, since pyarrow spreads it over the cores.
    """
    with ThreadPoolExecutor(THREADS) as pool:
        started: deque[Future[Read]] = deque()
        for item in items:
            started.append(pool.submit(read, item))
            may_wait = 0 if is_large and is_large(item) else MOST_AHEAD
            while len(started) > may_wait:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
