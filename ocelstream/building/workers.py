"""Has the engine's workers do the same to many chunks, once there prove to be enough of them."""

import pickle
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from ocelstream.model.problems import OcelError

if TYPE_CHECKING:  # a night does not need the engine, and should start quickly
    from ocelstream.engine.loop import Runner

Argument = TypeVar("Argument")
Result = TypeVar("Result")

CHUNKS_ALONE = 64  # for fewer, starting processes costs more than it gains


class SharedWork(Generic[Argument, Result]):
    """Results are taken in the order of `put`, and all of them by the end of the `with` block."""

    def __init__(self, function: Callable[[Argument], Result], runner: "Runner | None") -> None:
        self._function, self._runner = function, runner
        self._count, self._pickled = 0, b""
        self._under_way = deque[tuple[Any, Argument, Callable[[Result], None]]]()
        self._is_taking = False  # it stays so after a failure, and nothing more is taken

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, failure: BaseException | None, trace: object) -> None:
        if failure is None or isinstance(failure, OcelError | OSError):
            self.catch_up()  # an earlier chunk may have a fault too, which is reported first

    def put(self, argument: Argument, take: Callable[[Result], None]) -> None:
        self._count += 1
        if self._is_taking:
            return
        if self._runner is not None and self._count == CHUNKS_ALONE + 1:
            self._pickled = _pickled(self._function)
        if self._runner is None or not self._pickled:
            take(self._function(argument))
            return
        future = self._runner.submit(partial(_call, self._pickled, argument))
        self._under_way.append((future, argument, take))
        self.catch_up(self._runner.calls_at_once)

    def catch_up(self, may_remain: int = 0) -> None:
        while self._runner and len(self._under_way) > may_remain and not self._is_taking:
            future, argument, take = self._under_way.popleft()
            self._is_taking, result = True, self._runner.result(future)
            take(self._function(argument) if result is None else result)
            self._is_taking = False


def _pickled(function: object) -> bytes:
    """Empty for what cannot be sent, such as a program's own tzinfo."""
    try:
        return pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return b""


def _call(pickled_function: bytes, argument: object) -> object:
    """None if the worker lacks a class that only the caller's program has."""
    function = _unpickled(pickled_function)
    return function and function(argument)


@lru_cache(1)
def _unpickled(function: bytes) -> Any:
    try:
        return pickle.loads(function)
    except (ImportError, AttributeError):
        return None
