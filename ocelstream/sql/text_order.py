"""Advice for SQL that orders text which looks like numbers or times, so that '9' follows '10'."""

import re

from ocelstream.building.tables.text_order import type_that_sorts_otherwise
from ocelstream.formats.sqlite.names import fold
from ocelstream.model.problems import show
from ocelstream.sql.columns import RECORDS
from ocelstream.sql.session import Session
from ocelstream.sql.statements import Statement
from ocelstream.storage.sqlite.database import quote

_SAMPLE = 10_000
_ORDERING = r"""(?<![\w"]) {0} \s* (?: <(?!>) | > | (?:not\s+)? between\b )
    | (?: (?<![<=-])>=? | <=? | \b(?:min|max)\s*\( | \border\s+by\s ) \s* (?:\w+\.)? {0}
      (?! [\w"] | \s*(?:::|\(|\.) )"""


def advise_of_text_order(session: Session, statement: Statement) -> None:
    text = fold(statement.text)
    bounds = [str(value) for value in statement.values.values() if str(value).isdigit()]
    for table in filter(statement.mentions, [*RECORDS.values(), *session.given]):
        for name, sql_type in session.columns_of(quote(table)):
            ordering = _ORDERING.format(f'"?{re.escape(fold(name))}"?')
            is_theirs = sql_type == "VARCHAR" and not name.startswith("ocel_")
            if not is_theirs or not re.search(ordering, text, re.VERBOSE):
                continue
            values = f"SELECT {quote(name)} FROM {quote(table)} WHERE {quote(name)} NOTNULL"
            cells = [cell for (cell,) in session.run(f"{values} LIMIT {_SAMPLE}")]
            if meant := type_that_sorts_otherwise(cells + bounds):
                remedy = f"numbers; write {quote(name)}::double, or try_cast if some are not"
                if meant == "time":
                    remedy = f"times; write strptime({quote(name)}, FORMAT)"
                message = f"{statement.place} orders {show(name)} as text, although its values are "
                session.reporter.warn("compared-as-text", message + remedy, subject=name)
