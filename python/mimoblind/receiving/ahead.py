"""Running an iterator on a thread of its own, ahead of the one that takes its items."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def ahead(items: Iterator[Item], count: int) -> Generator[Item, None, None]:
    """Yield the `items`, none of which is None, while up to `count` more are made. An exception comes in its turn.

    Closing this waits for the item that is being made.
    """
    thread = ThreadPoolExecutor(1, "mimoblind-ahead")
    try:
        coming = deque(thread.submit(next, items, None) for _ in range(count))
        while (item := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, items, None))
            yield item
    finally:
        thread.shutdown(cancel_futures=True)
