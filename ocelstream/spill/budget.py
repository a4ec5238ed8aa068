"""Shares out the memory that `memory=` allows, and has whatever exceeds it go to disk."""

from abc import ABC, abstractmethod

ITEM_OVERHEAD = 50  # of a byte string in a list

_STEPS = 128  # holders take memory in this many pieces
_LEAST_SHARE = 4  # however much other budgets hold, a quarter is left
_IN_USE: set["Budget"] = set()


class Budget:
    """What other budgets in this process hold counts too, so a pipeline shares one allowance."""

    def __init__(self, memory: int) -> None:
        self.memory = memory
        self.holders: list[Holder] = []
        self.held = 0
        self.has_spilled = False

    def balance(self) -> None:
        _IN_USE.add(self)
        while True:
            others = sum(budget.held for budget in tuple(_IN_USE) if budget is not self)
            movable = [holder for holder in self.holders if holder.held and not holder.readers]
            if not movable or self.held <= max(self.memory - others, self.memory // _LEAST_SHARE):
                return
            self.has_spilled = True
            max(movable, key=lambda holder: holder.held * holder.eagerness).spill()

    def close(self) -> None:
        _IN_USE.discard(self)
        while self.holders:
            self.holders.pop().close()


class Holder(ABC):
    """Keeps its content in memory until it is told to spill.

    It takes what it adds off `room`, and calls `grow` when that is below zero.
    """

    eagerness: int  # the less it loses by spilling, the higher

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.held = self.room = 0
        self.readers = 0  # while it is being read, it cannot spill
        budget.holders.append(self)

    def grow(self) -> None:
        step = self.budget.memory // _STEPS
        self.hold(self.held - self.room + step)
        self.room = step
        self.budget.balance()

    def hold(self, size: int) -> None:
        self.budget.held += size - self.held
        self.held, self.room = size, 0

    @abstractmethod
    def spill(self) -> None:
        """Ends with `hold(0)`."""

    @abstractmethod
    def close(self) -> None:
        """Release everything. It may be called again."""
