"""The parts of an Excel workbook, read as streams. openpyxl says which numbers are dates.

Its own reader takes memory for each row that has a height, cannot give a formula together with its
result, and garbles escaped text.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote

from lxml import etree
from openpyxl.styles.numbers import builtin_format_code, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from ocelstream.building.tables.chunks import Cell
from ocelstream.formats.xml.parsing import OPTIONS
from ocelstream.storage.input.archives import open_entry

if TYPE_CHECKING:
    from lxml.etree import _Element


_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_MERGED = re.compile(rb"""mergeCell\s[^>]*?ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)["']""")
# Built-in formats whose code depends on the language, so that openpyxl has none: ECMA-376 Part 1,
# 18.8.30, for Chinese, Japanese, Korean and Thai. Only the kind of their values matters here.
_LOCAL_FORMATS = dict.fromkeys([*range(27, 37), *range(50, 59), *range(71, 82)], "yyyy-mm-dd")
_LOCAL_FORMATS[79] = "[h]:mm:ss"
_LONGEST_TAG = 400
_READ_SIZE = 2**18


class SheetCell(NamedTuple):
    column: int  # from 1
    value: Cell
    error: str | None = None  # such as #N/A
    has_formula: bool = False


class MergedRange(NamedTuple):
    first_row: int
    last_row: int
    column: int  # its first


class Workbook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._entries = {_part_key(entry.filename): entry for entry in archive.infolist()}
        (main,) = _of_kind(self._relations(""), "officeDocument")
        book, parts = self._tree(main), self._relations(main)
        self.sheets: dict[str, str] = {}  # the part of each, by its name
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            id = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            if id in parts and parts[id][0] == "worksheet":
                self.sheets[_unescaped(sheet.get("name"))] = parts[id][1]
        self.first_year = 1904 if _is_set(book, "workbookPr", "date1904") else 1900
        # Programs that cannot calculate save 0 for each formula, and ask Excel to do it on loading.
        self.was_calculated = not _is_set(book, "calcPr", "fullCalcOnLoad")
        self._texts = [
            _text_in(item)
            for part in self._present(parts, "sharedStrings")
            for item in self._elements(part, "si")
        ]
        formats = [code for part in self._present(parts, "styles") for code in self._formats(part)]
        self._date_styles = {  # whether each is for durations
            str(style): is_timedelta_format(code)
            for style, code in enumerate(formats)
            if is_date_format(code)
        }

    def rows(self, sheet: str) -> Iterator[tuple[int, list[SheetCell]]]:
        number = 0
        for row in self._elements(self.sheets[sheet], "row", until="sheetData"):
            number, column, cells = int(float(row.get("r") or number + 1)), 0, []
            for cell in row:
                letters = (cell.get("r") or "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                if len(cell):
                    cells.append(self._cell(column, cell))
            yield number, cells

    def merged_ranges(self, sheet: str) -> Iterator[MergedRange]:
        """They stand after the rows, so this takes a quick pass of its own."""
        with self._open(self.sheets[sheet]) as file:
            rest = b""
            while data := file.read(_READ_SIZE):
                text, end = rest + data, 0
                for found in _MERGED.finditer(text):
                    column, end = column_index_from_string(found[1].decode()), found.end()
                    yield MergedRange(int(found[2]), int(found[3]), column)
                rest = text[max(end, len(text) - _LONGEST_TAG) :]

    def _cell(self, column: int, cell: Any) -> SheetCell:
        kind, text, has_formula = cell.get("t", "n"), None, False
        for child in cell:
            name = child.tag.rpartition("}")[2]
            has_formula |= name == "f"
            text = child.text if name == "v" else _text_in(child) if name == "is" else text
        if kind in ("str", "inlineStr"):
            return SheetCell(column, _unescaped(text or "") if kind == "str" else text)
        if not text or kind == "e":
            return SheetCell(column, None, text, has_formula)
        try:
            return SheetCell(column, self._value(kind, text, cell.get("s", "0")), None, has_formula)
        except OverflowError:
            return SheetCell(column, None, f"{text}, which is no date", has_formula)

    def _value(self, kind: str, text: str, style: str) -> Cell:
        if kind == "s":
            return self._texts[int(text)]
        if kind != "n":
            return bool(int(text)) if kind == "b" else from_ISO8601(text)
        number = int(text) if text.lstrip("-").isdigit() else float(text)
        if style not in self._date_styles:
            return number
        epoch = MAC_EPOCH if self.first_year == 1904 else WINDOWS_EPOCH
        return from_excel(number, epoch, timedelta=self._date_styles[style])

    def _formats(self, part: str) -> Iterator[str | None]:
        styles = self._tree(part)
        custom = {f.get("numFmtId"): f.get("formatCode") for f in styles.iterfind("{*}numFmts/*")}
        for style in styles.iterfind("{*}cellXfs/*"):
            id = style.get("numFmtId", "0")
            yield custom.get(id) or _LOCAL_FORMATS.get(int(id)) or builtin_format_code(int(id))

    def _relations(self, part: str) -> dict[str, tuple[str, str]]:
        """By id: the kind of each part that this one leads to, and its name in the archive."""
        folder, name = posixpath.split(part)
        found = {}
        for link in self._tree(posixpath.join(folder, "_rels", f"{name}.rels")):
            path = posixpath.normpath(posixpath.join(folder, link.get("Target").replace("\\", "/")))
            found[link.get("Id")] = link.get("Type").rpartition("/")[2], path.lstrip("/")
        return found

    def _present(self, parts: dict[str, tuple[str, str]], kind: str) -> list[str]:
        """Some programs list parts that they had no need to write."""
        return [name for name in _of_kind(parts, kind) if _part_key(name) in self._entries]

    def _open(self, part: str) -> IO[bytes]:
        if _part_key(part) not in self._entries:
            raise ValueError(f"it lacks the part {part}")
        return open_entry(self._archive, self._entries[_part_key(part)])

    def _tree(self, part: str) -> Any:
        with self._open(part) as file:
            return etree.parse(file, etree.XMLParser(**OPTIONS)).getroot()

    def _elements(self, part: str, tag: str, until: str | None = None) -> Iterator[Any]:
        tags = [f"{{*}}{name}" for name in filter(None, (tag, until))]
        with self._open(part) as file:
            for _, element in etree.iterparse(file, tag=tags, **OPTIONS):
                if not element.tag.endswith(tag):
                    return
                yield element
                element.clear()
                while element.getprevious() is not None:
                    del element.getparent()[0]


def _part_key(name: str) -> str:
    """The names of parts ignore case, and are quoted as in a URL."""
    return unquote(name).replace("\\", "/").lstrip("/").lower()


def _of_kind(parts: dict[str, tuple[str, str]], wanted: str) -> list[str]:
    return [name for kind, name in parts.values() if kind == wanted]


def _is_set(book: "_Element", tag: str, name: str) -> bool:
    return any(element.get(name) in ("1", "true") for element in book.iterfind(f"{{*}}{tag}"))


def _text_in(item: "_Element") -> str:
    """All its runs, but not the readings that Japanese text has beside them."""
    if len(item) == 1 and not len(item[0]):
        return _unescaped(item[0].text or "")
    runs = [*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t")]
    return _unescaped("".join(run.text or "" for run in runs))


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
