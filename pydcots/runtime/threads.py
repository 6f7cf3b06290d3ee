"""Work that is shared among threads, for compiled code that releases the interpreter's lock."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from pydcots.runtime.cores import usable_cores

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_QUEUED = 4  # For each thread. Enough that none waits for a slow item, and few enough to stop soon.


def map_in_threads(
    function: Callable[[Item], Answer], items: Sequence[Item], jobs: int | None
) -> Generator[Answer, None, None]:
    """The answers in the order of the items. No `jobs` takes every core. Closing it drops the work not yet begun."""
    threads = min(jobs or usable_cores(), len(items))
    if threads <= 1:
        yield from map(function, items)
        return
    pool, waiting = ThreadPoolExecutor(threads), deque[Future[Answer]]()
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) >= _QUEUED * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
