"""`project --set-type`: converts the values of some attributes, as a reader would."""

from datetime import tzinfo
from typing import Any, get_args

from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import (
    AttributeValue,
    Event,
    Object,
    label,
    make_event,
    make_object,
    oldest_first,
)
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import (
    Spelt,
    ValueType,
    as_text,
    converters,
    exact_number,
    is_rounded_by_float,
    value_type_named,
    with_article,
)
from ocelstream.stages.common.arguments import pairs_by_name


class Retyping:
    def __init__(self, types: object, zone: str | tzinfo | None, time_format: str | None) -> None:
        given = pairs_by_name(types, "value type")
        self.types = {name: _value_type(spelling) for name, spelling in given.items()}
        self._converters = converters(TimeParser(zone, time_format))

    def apply(self, record: Object | Event, reporter: Reporter, in_scope: bool) -> Object | Event:
        """Also takes the spellings off the values that it does not convert."""

        def converted(name: str, value: Any) -> Any:
            value_type = self.types.get(name) if in_scope else None
            if type(value) is Spelt:
                value = value.text if value_type == "string" else value.value
            return self._convert(record, name, value, value_type, reporter) if value_type else value

        if isinstance(record, Event):
            values = {
                n: v for n, raw in record.attributes.items() if (v := converted(n, raw)) is not None
            }
            return make_event(record.id, record.type, record.time, values, record.relationships)
        history: list[AttributeValue] = []
        for name, time, raw in oldest_first(record.attributes):
            if (value := converted(name, raw)) is not None:
                history.append(AttributeValue(name, time, value))
            elif any(entry.name == name for entry in history):
                message = f"{label(record)}: {show(name)} is emptied at {format_time(time)}, which "
                message += "OCEL cannot say; its earlier value stays in force"
                reporter.warn("cleared-value", message, record.id, subject=name)
        return make_object(record.id, record.type, history, record.relationships)

    def _convert(
        self,
        record: Object | Event,
        name: str,
        value: Any,
        value_type: ValueType,
        reporter: Reporter,
    ) -> Any:
        def about() -> str:
            return f"{label(record)}: the value {show(as_text(value))} of {show(name)}"

        is_flag = type(value) is bool and value_type in ("integer", "float")
        try:
            result = self._converters[value_type](int(value) if is_flag else value)
        except AdjustedTimeError as adjusted:
            message = f"{about()} {adjusted}; taken as {format_time(adjusted.time)}"
            reporter.warn("adjusted-time", message, record.id, subject=name)
            return adjusted.time
        except ValueError as misfit:
            is_explained = isinstance(misfit, BadTimeError)
            cause = misfit if is_explained else f"is not {with_article(value_type)}"
            reporter.warn("bad-value", f"{about()} {cause}; kept as text", record.id, subject=name)
            return as_text(value)
        exact = exact_number(as_text(value)) if value_type == "float" else None
        if exact is not None and is_rounded_by_float(exact):
            message = f"{about()} has more digits than a float; rounded to {result}"
            reporter.warn("rounded-value", message, record.id, subject=name)
        return result


def _value_type(spelling: object) -> ValueType:
    found = value_type_named(spelling)
    if found is None:
        known = ", ".join(get_args(ValueType))
        raise error("usage", f"{show(spelling)} is not a value type; use one of {known}")
    return found
