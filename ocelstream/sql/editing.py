"""Runs the statements of an edit, and after each carries the relations along with their records."""

import re
from dataclasses import dataclass, field

from ocelstream.formats.sqlite.names import RELATION_COLUMNS
from ocelstream.model.near_names import did_you_mean
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import KINDS, Kind
from ocelstream.model.values.types import ValueType
from ocelstream.sql.columns import HISTORY, ID, KIND_OF, LINKS, RECORDS, RELATIONS, ROW, Column
from ocelstream.sql.picture import Picture
from ocelstream.sql.session import Session
from ocelstream.sql.statements import Statement, failed
from ocelstream.sql.text_order import advise_of_text_order
from ocelstream.sql.versions import Versions
from ocelstream.sql.waiting import WaitingLog
from ocelstream.storage.sqlite.database import quote

_VERBS = ("UPDATE", "DELETE", "INSERT", "ALTER")
_KEYWORDS = (*map(str.lower, _VERBS), "from", "into", "table")
_VALUE_TYPES: dict[str, ValueType] = {
    r"VARCHAR|UUID|ENUM\(.*\)": "string",
    r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER": "integer",
    r"DOUBLE|FLOAT|DECIMAL\(.*\)": "float",
    r"BOOLEAN": "boolean",
    r"DATE|TIMESTAMP(_\w+| WITH TIME ZONE)?": "time",
}
_KINDS = {table: kind for kind, table in RECORDS.items()}
_MOVES = """CREATE OR REPLACE TABLE ocelstream.moves AS WITH pairs AS (
        SELECT was.ocel_id AS old, now.ocel_id AS new, now.rowid IS NULL AS is_gone
        FROM {previous} was LEFT JOIN {current} now USING (rowid))
    SELECT old, min(new) AS new, bool_and(is_gone) AS is_gone FROM pairs
    WHERE old IN (SELECT old FROM pairs WHERE old IS DISTINCT FROM new)
    GROUP BY old HAVING bool_and(is_gone) OR (min(new) = max(new) AND min(new) != old)"""


@dataclass
class Altered:
    """A table of the log, with its columns as they are now."""

    versions: Versions
    before: list[Column]
    now: dict[str, tuple[ValueType, Column | None]] = field(default_factory=dict)  # and what it was
    retyped: set[Column] = field(default_factory=set)  # among those before


def check_statements(session: Session) -> None:
    for statement in session.statements:
        if statement.verb not in _VERBS:
            hint = "`query` answers a question" if statement.verb in ("SELECT", "MULTI") else ""
            hint = hint or "a further table comes from --table"
            message = f"{statement.place} is no update, delete, insert or alter table; {hint}"
            raise error("usage", message)
        if statement.target is None or re.search(r"\brename\s+to\b", statement.code):
            raise failed(statement.place, _why_it_has_no_target(statement))
        if re.search(rf"\b{ROW.name}\b", statement.code):
            message = f"the tables have no {ROW.name}; `query` lists their columns"
            raise failed(statement.place, message)


def _why_it_has_no_target(statement: Statement) -> str:
    words = re.findall(r"\w+", statement.code)
    named = next((word for word in words if word not in _KEYWORDS), "")
    hint = "" if named in KIND_OF else did_you_mean(named, {table: table for table in KIND_OF})
    reason = "only the rows of events, objects, e2o and o2o can change, and the columns of the "
    return f"{reason}first two{hint}"


class Editing:
    """`tables` has those of the four that were loaded. Each also is `ocelstream.before_NAME`."""

    def __init__(self, session: Session, log: WaitingLog, reporter: Reporter) -> None:
        self._session, self._log, self._reporter = session, log, reporter
        self.tables: dict[str, Altered] = {}

    def run(self) -> None:
        session = self._session
        names = [column.name for columns in self._log.tables.values() for column in columns]
        with session.explaining("loading the log"):
            self._load()
        for statement in session.statements:
            with session.explaining(statement.place, names):
                self._run(statement)

    def _load(self) -> None:
        session, tables = self._session, self._log.tables
        wanted = {table for table in KIND_OF if session.mentions(table)}
        for statement in session.statements:
            if kind := _whose_ids_may_change(statement):
                wanted |= {"e2o", LINKS[kind]}
        if not wanted.isdisjoint(LINKS.values()):  # whose ends must be checked
            wanted |= {"objects", *(["events"] if "e2o" in wanted else [])}
        picture = Picture(self._log, session.folder, None)
        for table in (table for table in KIND_OF if table in wanted):
            columns = [c for c in tables[table] if c.attribute is None or session.mentions(table)]
            before = f"ocelstream.before_{table}"
            session.run(f"CREATE VIEW {before} AS {picture.select(table, columns)}")
            listed = ", ".join(quote(column.name) for column in (*columns, ROW))
            versions = Versions(session, table, f"SELECT {listed} FROM {before}")
            self.tables[table] = Altered(versions, columns, {c.name: (c.type, c) for c in columns})
        if session.mentions(HISTORY):
            listed = ", ".join(column.name for column in tables[HISTORY])
            rows = picture.select(HISTORY, tables[HISTORY])
            session.run(f"CREATE VIEW {HISTORY} AS SELECT {listed} FROM ({rows})")
        if session.mentions(RELATIONS):
            session.add_relations()

    def _run(self, statement: Statement) -> None:
        table = str(statement.target)
        advise_of_text_order(self._session, statement)
        before = self._state(table, statement)
        self.tables[table].versions.change(statement)
        if self._state(table, statement) == before:
            self._reporter.warn("no-change", f"{statement.place} changed nothing")
        elif statement.verb == "ALTER":
            self._follow(statement, table, before)
        elif kind := _whose_ids_may_change(statement):
            self._carry_along(kind)

    def _state(self, table: str, statement: Statement) -> list[tuple[str, str]]:
        """It differs if the statement has had an effect on the table."""
        if statement.verb == "ALTER":
            return self._session.columns_of(table)
        altered = self.tables[table]
        names = [ROW.name, *(quote(name) for name in altered.now if statement.mentions(name))]
        digest = f"sum(hash({', '.join(names)}))" if statement.verb == "UPDATE" else "0"
        return self._session.run(f"SELECT count(*), {digest} FROM {altered.versions.current}")

    def _follow(self, statement: Statement, table: str, before: list[tuple[str, str]]) -> None:
        """One `alter table` adds, drops, renames or retypes one column."""
        altered, after = self.tables[table], self._session.columns_of(table)
        old = next((name for name, sql_type in before if (name, sql_type) not in after), None)
        new = next((column for column in after if column not in before), None)
        was = None if old is None else altered.now.pop(old)[1]
        if table in LINKS.values() or (was is not None and was.attribute is None):
            reason = "relations have no attributes" if old is None else f"a log needs {show(old)}"
            raise failed(statement.place, f"{reason}, so that cannot be altered")
        if new is None:
            return
        name, sql_type = new
        found = next(
            (matched for p, matched in _VALUE_TYPES.items() if re.fullmatch(p, sql_type)), None
        )
        if found is None:
            reason = "an attribute is varchar, bigint, double, boolean or timestamptz"
            raise failed(statement.place, f"{reason}, but {show(name)} is {sql_type}")
        altered.now[name] = found, was
        if was is not None and found != was.type:
            altered.retyped.add(was)

    def _carry_along(self, kind: Kind) -> None:
        """An id that several records had is followed only if all of them have gone the same way."""
        records = self.tables[RECORDS[kind]].versions
        self._session.run(_MOVES.format(previous=records.previous, current=records.current))
        ends = [(LINKS[kind], RELATION_COLUMNS[kind][0])]
        ends += [
            (LINKS[source], RELATION_COLUMNS[source][1]) for source in KINDS if kind == "object"
        ]
        for table, end in ends:
            links = self.tables[table].versions
            links.replace(f"""SELECT link.* REPLACE (coalesce(new, {end}) AS {end})
                FROM {links.current} link LEFT JOIN ocelstream.moves ON {end} = old
                WHERE is_gone IS NOT TRUE""")


def _whose_ids_may_change(statement: Statement) -> Kind | None:
    is_risky = statement.verb == "DELETE" or (statement.verb == "UPDATE" and statement.mentions(ID))
    return _KINDS.get(str(statement.target)) if is_risky else None
