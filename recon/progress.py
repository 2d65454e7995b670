"""Progress of a long run, told to whoever watches, without a callback in every signature."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Watcher = Callable[[str, int, int], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watch(watcher: Watcher) -> Iterator[None]:
    """Call `watcher(label, done, total)` for the work done inside the block. A total of 0 means unknown."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def tell(label: str, done: int = 0, total: int = 0) -> None:
    """Say how far the current piece of work has come."""
    if watcher := _watcher.get():
        watcher(label, done, total)


def track(items: Sequence[Item], label: str) -> Iterator[Item]:
    """Yield the items, telling progress on the way."""
    for done, item in enumerate(items):
        tell(label, done, len(items))
        yield item
