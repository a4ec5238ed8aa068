"""What was released keeps working. `released.txt` has a line for each function and each command."""

import inspect
from pathlib import Path

import pytest

import ocelstream as ocel
from ocelstream.cli.main import ocelstream

RELEASED = Path(__file__).with_name("released.txt").read_text().splitlines()


def parameters_of(function):
    """Each with its default, and with its number if it can be given by position."""
    for number, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{number}:"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield place + parameter.name + default


def flags_of(command):
    return [flag for option in command.params for flag in option.opts if flag.startswith("-")]


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.split()[0])
def test_it_still_takes_all_that_it_took(line):
    name, *released = line.split()
    if name.startswith("ocel."):
        today = parameters_of(getattr(ocel, name.removeprefix("ocel.")))
    else:
        today = flags_of(ocelstream.commands[name])
    assert set(released) - set(today) == set()


@pytest.mark.parametrize("name", ["read", "write", "Writer", "convert", "split", "build", "sync"])
def test_a_misspelt_keyword_is_refused_by_its_name(name):
    with pytest.raises(TypeError, match=rf"{name}\b.* unexpected keyword argument 'time_zone'"):
        getattr(ocel, name)("log.json", time_zone="UTC")
