"""Reads the keys of one TOML table, and refuses those that are unknown or of the wrong kind."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, cast, get_args

from ocelstream.building.mapping.mistakes import mistake, suggestion
from ocelstream.building.mapping.templates import Template
from ocelstream.model.problems import OcelError, show
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.values.types import ValueType, value_type_named

_KINDS: dict[type, str] = {str: "text in quotes", bool: "true or false", int: "a whole number"}

Toml = dict[str, Any]  # a table of a mapping, as it was written


class Keys:
    def __init__(self, given: object, place: str, known: Iterable[str] | None = None) -> None:
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise mistake(place, f"expected keys with values, as in {{ … }}, not {show(given)}")
        self.given: Mapping[str, Any] = given
        self.place = place
        for key in given:
            if known is not None and key not in known:
                raise mistake(place, f"there is no key {show(key)}{suggestion(key, known)}")

    def at(self, key: str) -> str:
        return f"{self.place}, key {show(key)}" if self.place else f"key {show(key)}"

    def get(self, key: str, kind: type, *, required: bool = False) -> Any:
        value = self.given.get(key)
        if value is None and required:
            raise mistake(self.place, f"the key {show(key)} is missing")
        if value is not None and (type(value) is not kind or value == ""):
            raise mistake(self.at(key), f"expected {_KINDS[kind]}, not {show(value)}")
        return value

    def one_of(self, key: str, choices: Iterable[str]) -> str | None:
        value: str | None = self.get(key, str)
        if value is not None and value not in choices:
            raise mistake(self.at(key), f"there is no {show(value)}{suggestion(value, choices)}")
        return value

    def template(self, key: str) -> Template:
        return Template.parse(self.get(key, str, required=True), self.at(key))

    def optional_template(self, key: str) -> Template | None:
        return None if self.given.get(key) is None else self.template(key)

    def each(self, key: str) -> Iterator[tuple[int, object]]:
        """Of a list, numbered from 1. A single item may stand for a list."""
        value = self.given.get(key, [])
        return enumerate(value if isinstance(value, list | tuple) else [value], 1)

    def texts(self, key: str) -> tuple[str, ...] | None:
        """A list of texts. A single one may stand for a list."""
        if self.given.get(key) is None:
            return None
        items = tuple(item for _, item in self.each(key))
        if not all(isinstance(item, str) for item in items):
            raise mistake(self.at(key), f"expected texts in quotes, not {show(self.given[key])}")
        return cast(tuple[str, ...], items)

    def value_types(self, key: str) -> dict[str, ValueType]:
        named = Keys(self.given.get(key, {}), self.at(key))
        return {name: value_type_in(word, named.at(name)) for name, word in named.given.items()}

    def settings(self) -> Settings:
        """The keys `timezone`, `time_format` and `encoding`, as far as they are given."""
        given = {key: self.get(key, str) for key in ("timezone", "encoding")}
        given["time_format"] = self.given.get("time_format")
        for key, value in given.items():
            try:
                checked_settings(**{key: value})
            except OcelError as failure:
                raise mistake(self.at(key), failure.problem.message) from None
        return checked_settings(**given)


def value_type_in(word: object, place: str, hint: str = "") -> ValueType:
    if (found := value_type_named(word)) is None:
        choices = suggestion(str(word), get_args(ValueType))
        raise mistake(place, f"there is no value type {show(word)}{choices}{hint}")
    return found
