"""Reading and writing beside the engine, as polars, NumPy and Numba release the interpreter's lock.

Each keeps few steps ahead or behind, so memory stays bounded. Their errors are raised in the caller.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from ..core.cores import usable_cores

T = TypeVar("T")

BATCHES_AHEAD = 4
"""So many that the reader has work while a batch is scored more slowly than the others."""


@contextmanager
def reader_and_writer() -> Iterator[tuple[Executor, Executor]]:
    """A thread each. With two cores they share one, or a third thread would keep interrupting the engine."""
    with ThreadPoolExecutor(1, "reader") as reader, ThreadPoolExecutor(1, "writer") as writer:
        yield reader, writer if usable_cores() > 2 else reader


def ahead(items: Iterator[T], reader: Executor) -> Generator[T, None, None]:
    """Make the next items while the caller works on this one."""
    coming = deque(reader.submit(next, items, None) for _ in range(BATCHES_AHEAD))
    try:
        while (item := coming.popleft().result()) is not None:
            coming.append(reader.submit(next, items, None))
            yield item
    finally:
        for future in coming:
            future.cancel()


@contextmanager
def behind(consume: Callable[[T], None], writer: Executor) -> Iterator[Callable[[T], None]]:
    """A stand-in for `consume` that returns at once, unless too many calls are still to be made."""
    pending: deque[Future[None]] = deque()

    def hand_over(item: T) -> None:
        if len(pending) == BATCHES_AHEAD:
            pending.popleft().result()
        pending.append(writer.submit(consume, item))

    yield hand_over
    for future in pending:
        future.result()
