"""Single values: their five types, how one is fitted to a type, and numbers and times as text."""

from typing import Any


class Inferred:
    """Pickles that earlier releases made name this class and the next. Both give a marked type."""

    def __new__(cls, value_type: Any) -> Any:
        from ocelstream.model.values.marks import inferred

        return inferred(value_type, from_text=cls is not Inferred)


class Respelt(Inferred):
    pass
