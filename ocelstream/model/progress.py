"""How work deep inside a stage or a writer reaches the `on_progress` of the call that it serves."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

OnProgress = Callable[[str, int, int | None], object]
T = TypeVar("T")

_ITEMS_PER_REPORT = 2000


class _Listener:
    def __init__(self, on_progress: OnProgress) -> None:
        self.on_progress = on_progress
        self.busy_with: str | None = None
        self.steps = 0


_LISTENER: ContextVar[_Listener | None] = ContextVar("progress", default=None)


@contextmanager
def listening(on_progress: OnProgress | None) -> Iterator[None]:
    """Without a callback, whoever listens already goes on doing so."""
    token = _LISTENER.set(_LISTENER.get() if on_progress is None else _Listener(on_progress))
    try:
        yield
    finally:
        _LISTENER.reset(token)


def advance(phase: str, done: int, total: int | None, also: OnProgress | None = None) -> None:
    listener = _LISTENER.get()
    if also is not None:
        also(phase, done, total)
    if listener is not None and listener.busy_with is not None:
        step()
    elif listener is not None and listener.on_progress != also:
        listener.on_progress(phase, done, total)


@contextmanager
def busy(phase: str) -> Iterator[None]:
    """For work whose length is not known. All progress inside it counts as its steps."""
    listener = _LISTENER.get()
    if listener is None or listener.busy_with is not None:
        yield
        return
    listener.busy_with, listener.steps = phase, 0
    try:
        listener.on_progress(phase, 0, None)
        yield
    finally:
        listener.busy_with = None


def step() -> None:
    listener = _LISTENER.get()
    if listener is not None and listener.busy_with is not None:
        listener.steps += 1
        listener.on_progress(listener.busy_with, listener.steps, None)


def counted(
    phase: str,
    items: Iterable[T],
    total: int | None = None,
    size_of: Callable[[T], int] | None = None,
) -> Iterable[T]:
    """If the items are batches, `size_of` says how much each counts for."""
    return items if _LISTENER.get() is None else _counted(phase, items, total, size_of)


def _counted(
    phase: str, items: Iterable[T], total: int | None, size_of: Callable[[T], int] | None
) -> Iterator[T]:
    done = reported = 0
    for item in items:
        done += 1 if size_of is None else size_of(item)
        yield item
        if done - reported >= _ITEMS_PER_REPORT:
            advance(phase, reported := done, total)
    advance(phase, done, total)
