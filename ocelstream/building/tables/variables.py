"""`${NAME}` in the address of a database, which stands for an environment variable."""

import os
import re
from urllib.parse import quote, unquote

from ocelstream.building.mapping.mistakes import mistake

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_LOGIN = re.compile(r"(?P<scheme>[^/]*://)(?P<login>[^/]*)(?P<rest>@.*)", re.DOTALL)


def with_variables(address: str, place: str) -> str:
    """A password that would break the URL, such as p@ss/word, is taken as it is."""

    def filled(text: str) -> str:
        return _VARIABLE.sub(lambda variable: _value_of(variable[1], place), text)

    parts = _LOGIN.fullmatch(address)
    if parts is None or not _VARIABLE.search(parts["login"]):
        return filled(address)
    user, colon, password = filled(parts["login"]).partition(":")
    password = password if _is_quoted_well(password) else quote(password, safe="")
    return filled(parts["scheme"]) + user + colon + password + filled(parts["rest"])


def _value_of(name: str, place: str) -> str:
    if not os.environ.get(name):
        raise mistake(place, f"the environment variable {name} is not set")
    return os.environ[name]


def _is_quoted_well(password: str) -> bool:
    try:
        unquote(password, errors="strict")
    except UnicodeDecodeError:
        return False
    return "@" not in password
