"""The keywords that several public functions share, each declared once with its type and default.

A function takes a whole group as `**keywords: Unpack[Group]`, which type checkers understand.
`with_keywords` fills in the defaults, and shows each keyword to `help` and `inspect`.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import tzinfo
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any, TypedDict, TypeVar, cast, get_args

from ocelstream.model.limits import LOCK_TIMEOUT, MAX_RECORD_SIZE
from ocelstream.model.problems import OnProblem
from ocelstream.model.progress import OnProgress
from ocelstream.model.uniting.conflicts import OnConflict

Group = TypeVar("Group")
Function = TypeVar("Function", bound=Callable[..., object])


class CommonKeywords(TypedDict, total=False):
    """Of every function that reads or writes a file."""

    strict: Annotated[bool, False]
    timezone: Annotated[str | tzinfo | None, None]
    memory: Annotated[int | None, None]
    on_problem: Annotated[OnProblem | None, None]
    on_progress: Annotated[OnProgress | None, None]


class ReaderKeywords(CommonKeywords, total=False):
    """Of `read`, `convert`, `build` and `sync`. A reader gets them as `Settings`."""

    time_format: Annotated[str | Sequence[str] | None, None]
    encoding: Annotated[str | None, None]
    max_record_size: Annotated[int, MAX_RECORD_SIZE]
    lock_timeout: Annotated[float, LOCK_TIMEOUT]


class OutputKeywords(CommonKeywords, total=False):
    """Of `write`, `Writer`, `convert` and `split`. A sink gets them as `options.keywords`."""

    overwrite: Annotated[bool, False]
    string_values: Annotated[bool, False]
    lock_timeout: Annotated[float, LOCK_TIMEOUT]


class WriterKeywords(OutputKeywords, total=False):
    """With those of appending, which `split` does not do."""

    append: Annotated[bool, False]
    on_conflict: Annotated[OnConflict, "error"]
    validate: Annotated[bool, False]


def keywords_for(group: type[Group], given: Mapping[str, object]) -> Group:
    """All keywords of the group and no others, each as it is given, or else with its default."""
    return cast(Group, {p.name: given.get(p.name, p.default) for p in _parameters_of(group)})


def with_keywords(function: Function) -> Function:
    """For a function whose last parameter is `**keywords: Unpack[Group]`."""
    written = signature(function)
    *own, rest = written.parameters.values()
    shared = _parameters_of(*get_args(rest.annotation))
    spelt_out = written.replace(parameters=[*own, *shared])
    defaults = {parameter.name: parameter.default for parameter in shared}

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - spelt_out.parameters.keys():
            message = f"{function.__qualname__}() got an unexpected keyword argument {name!r}"
            raise TypeError(message)
        return function(*arguments, **defaults | keywords)

    vars(call)["__signature__"] = spelt_out
    return cast(Function, call)


def _parameters_of(group: type) -> list[Parameter]:
    parameters = []
    for name, declared in group.__annotations__.items():
        hint, default = get_args(declared)
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=hint))
    return parameters
