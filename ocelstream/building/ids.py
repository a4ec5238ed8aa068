"""Ids from cells: which are blank, which are lists, and which look like an accident."""

import json
import re
from collections.abc import Iterable
from hashlib import blake2b
from itertools import compress, product, repeat

from ocelstream.building.advice import RowAdvice
from ocelstream.building.id_lists import (
    is_one_guid,
    is_plainly_a_list,
    json_items,
    may_have_lists,
    printed_items,
)
from ocelstream.building.mapping.blocks import Relation
from ocelstream.building.mapping.templates import Template
from ocelstream.building.tables.chunks import Chunk, id_text, id_texts, is_json
from ocelstream.building.tables.table import Table
from ocelstream.model.problems import show

_HASH_BYTES = 10
_NULLS = ("NULL", "\\N")  # as database clients export no value
_LIKE_NULLS = frozenset({"null", "None", "NaN", "nan", "(null)", "[NULL]", "<NA>", "#N/A"})
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?E\+\d{2,3}")
_SUSPECTS = _LIKE_NULLS.union(_NULLS)
_FOR_A_RECORD = "only the id of a relation may be a list, so take it apart in SQL"
_FOR_A_RELATION = 'to read it as one, pass --split , (split = ",")'


class IdReader:
    """For one block. In an id, NULL is blank, unless the table has `nulls = []`."""

    def __init__(self, table: Table, columns: Iterable[str]) -> None:
        self.findings = RowAdvice()
        self._may_have_json = {column for column in columns if table.style(column).has_lists}
        self._nulls = () if table.nulls == () else _NULLS

    def one(self, template: Template, chunk: Chunk, remedy: str = _FOR_A_RECORD) -> list[str]:
        """The id of each row, which is empty if it has none. `remedy` is for a list."""
        if not template.columns:
            return template.render(chunk)
        return template.fill([self._texts(chunk, column, remedy) for column in template.columns])

    def several(self, relation: Relation, chunk: Chunk) -> tuple[list[int], list[str]]:
        """The row of each id that the rows name, and those ids."""
        template, separator = relation.id, relation.split
        if separator is None and not any(self._has_lists(chunk, c) for c in template.columns):
            ids = self.one(template, chunk, _FOR_A_RELATION)
            return [*compress(range(len(ids)), ids)], [*filter(None, ids)]
        # Each cell is split before it is filled in, so `V-{codes}` gives each code the prefix.
        columns = [self._lists(chunk, column, separator) for column in template.columns]
        between_cells = separator if separator and separator in template.pattern else None
        pairs = [
            (row, id)
            for row, cells in enumerate(zip(*columns) if columns else [()] * len(chunk))
            for id in _pieces(
                (template.pattern % parts for parts in product(*cells)), between_cells
            )
        ]
        return [row for row, _ in pairs], [id for _, id in pairs]

    def _texts(self, chunk: Chunk, column: str, remedy: str) -> list[str]:
        joined = "".join(texts := chunk.texts(column))
        if _SUSPECTS.isdisjoint(texts) and "E+" not in joined and not may_have_lists(joined):
            return texts
        for row, text in enumerate(texts):
            self._note_if_list(text, chunk, row, column, remedy)
        return [self._judged(text, chunk, row, column) for row, text in enumerate(texts)]

    def _has_lists(self, chunk: Chunk, column: str) -> bool:
        if chunk.has_json(column):
            return True
        return column in self._may_have_json and "[" in "".join(chunk.texts(column))

    def _lists(self, chunk: Chunk, column: str, separator: str | None) -> list[list[str]]:
        in_text, found = column in self._may_have_json, []
        texts = None if chunk.has_json(column) else chunk.texts(column)
        for row, cell in enumerate(chunk.cells(column)):
            items = json_items(cell) if is_json(cell) or (in_text and type(cell) is str) else None
            if items is None and is_json(cell):
                raise chunk.no_id(column, row)
            if items is None:
                pieces = self._split(
                    texts[row] if texts else id_text(cell), separator, chunk, row, column
                )
            else:
                pieces = _pieces(items, separator)
            judged = (self._judged(text, chunk, row, column) for text in pieces)
            found.append([*filter(None, judged)])
        return found

    def _split(
        self, text: str, separator: str | None, chunk: Chunk, row: int, column: str
    ) -> list[str]:
        is_comma = separator is not None and separator.strip() == ","
        is_asked_for = is_comma or (separator is not None and separator in text)
        if is_asked_for and not is_one_guid(text) and (items := printed_items(text)) is not None:
            return _pieces(items, None if is_comma else separator)
        self._note_if_list(text, chunk, row, column, _FOR_A_RELATION)
        return _pieces([text], separator)

    def _judged(self, text: str, chunk: Chunk, row: int, column: str) -> str:
        if text in self._nulls:
            message = f"{text} in {show(column)} counts as no id; if it is one, give its table "
            self.findings.note("null-id", message + "nulls = [] in a mapping", chunk, row, column)
            return ""
        if text in _LIKE_NULLS and self._nulls:
            message = f"{show(text)} in {show(column)} is an id that all such rows share; if it "
            message += f"means no value, give its table nulls = [{json.dumps(text)}] in a mapping"
            self.findings.note("null-id", message, chunk, row, column)
        elif _ROUNDED.fullmatch(text):
            message = f"the id {show(text)} in {show(column)} looks like a number that a "
            message += "spreadsheet has rounded, so that several ids may be one; export it as text"
            self.findings.note("rounded-id", message, chunk, row, column)
        return text

    def _note_if_list(self, text: str, chunk: Chunk, row: int, column: str, remedy: str) -> None:
        if is_plainly_a_list(text):
            message = f"{show(text)} in {show(column)} was taken as text, and not as a list of "
            self.findings.note("list-as-text", f"{message}ids; {remedy}", chunk, row, column)


def content_ids(chunk: Chunk, types: list[str], times: list[str]) -> list[str]:
    """Logs hold these ids, and later nights must arrive at the same, so this never changes.

    Neither the order of the columns, nor the case of their names, nor a blank makes a difference.
    """
    parts: list[Iterable[str]] = [types, repeat("\x1e"), times]
    for name in sorted(chunk.hashed, key=lambda name: (name.strip().lower(), name)):
        start, cells = f"\x1e{name.strip().lower()}\x1f", chunk.hashed[name]
        parts.append([text and start + text for text in id_texts(cells)])
    ids, empty = [], blake2b(digest_size=_HASH_BYTES)
    for row in map("".join, zip(*parts)):
        digest = empty.copy()
        digest.update(row.encode("utf-8", "surrogatepass"))
        ids.append(digest.hexdigest())
    return ids


def _pieces(texts: Iterable[str], separator: str | None) -> list[str]:
    split = (piece for text in texts for piece in text.split(separator)) if separator else texts
    return [*filter(None, map(str.strip, split))]
