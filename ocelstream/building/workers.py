"""Has the engine's workers do the same to many chunks, once there prove to be enough of them."""

import pickle
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from ocelstream.model.problems import OcelError

if TYPE_CHECKING:  # a night does not need the engine, and should start quickly
    from concurrent.futures import Future

    from ocelstream.engine.loop import Runner

Argument = TypeVar("Argument")
Result = TypeVar("Result")
_Gathered = list[tuple[Argument, Callable[[Result], None]]]  # each with who takes its result

CHUNKS_ALONE = 64  # for fewer, starting processes costs more than it gains
LEAST_GAIN = 2  # how many times longer than its journey the work must take
_CHUNKS_PER_CALL = 4


class SharedWork(Generic[Argument, Result]):
    """Results are taken in the order of `put`, and all of them by the end of the `with` block."""

    def __init__(self, function: Callable[[Argument], Result], runner: "Runner | None") -> None:
        self._function, self._runner = function, runner
        self._count, self._seconds = 0, 0.0  # of the work that was done here
        self._pickled = b""  # the function, once workers pay
        self._gathered: _Gathered[Argument, Result] = []
        self._under_way = deque[tuple["Future[Any]", _Gathered[Argument, Result]]]()
        self._is_taking = False  # it stays so after a failure, and nothing more is taken

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, failure: BaseException | None, trace: object) -> None:
        if failure is None or isinstance(failure, OcelError | OSError):
            self.catch_up()  # an earlier chunk may have a fault too, which is reported first

    def put(self, argument: Argument, take: Callable[[Result], None]) -> None:
        if self._runner is None or not self._pickled:
            take(self._done_here(argument))
            return
        self._gathered.append((argument, take))
        if len(self._gathered) == _CHUNKS_PER_CALL:
            self.catch_up(self._runner.calls_at_once - 1)

    def catch_up(self, may_remain: int = 0) -> None:
        if self._runner is None or self._is_taking:
            return
        if gathered := self._gathered:
            call = partial(_call, self._pickled, [argument for argument, _ in gathered])
            self._under_way.append((self._runner.submit(call), gathered))
            self._gathered = []
        self._is_taking = True
        while len(self._under_way) > may_remain:
            future, gathered = self._under_way.popleft()
            results = self._runner.result(future)
            for at, (argument, take) in enumerate(gathered):
                take(self._function(argument) if results is None else results[at])
        self._is_taking = False

    def _done_here(self, argument: Argument) -> Result:
        start, result = perf_counter(), self._function(argument)
        self._count, self._seconds = self._count + 1, self._seconds + perf_counter() - start
        if self._runner is not None and self._count == CHUNKS_ALONE:
            journey = min(_time_of_a_journey(argument, result) for _ in range(3))
            if self._seconds >= LEAST_GAIN * journey * self._count:
                self._pickled = _pickled(self._function)
        return result


def _time_of_a_journey(argument: object, result: object) -> float:
    """What it costs this process to have a worker do one chunk."""
    sent_back, start = pickle.dumps(result), perf_counter()
    pickle.dumps(argument), pickle.loads(sent_back)
    return perf_counter() - start


def _pickled(function: object) -> bytes:
    """Empty for what cannot be sent, such as a program's own tzinfo."""
    try:
        return pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return b""


def _call(pickled_function: bytes, arguments: list[object]) -> list[object] | None:
    """None if the worker lacks a class that only the caller's program has."""
    function = _unpickled(pickled_function)
    return None if function is None else [*map(function, arguments)]


@lru_cache(1)
def _unpickled(function: bytes) -> Any:
    try:
        return pickle.loads(function)
    except (ImportError, AttributeError):
        return None
