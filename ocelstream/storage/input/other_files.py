"""Says what an input is, given that it is no log."""

import re

from ocelstream.model.problems import OcelError, error, show

TRY_BUILD = "`ocelstream build` makes a log of a table"

_BY_START = {
    b"SQLite format 3\0": "an SQLite database",
    b"PK\x03\x04": "a ZIP archive or a spreadsheet",
    b"PAR1": f"one Parquet table; {TRY_BUILD}; for a bundle, give its folder or its archive",
    b"%PDF": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file itself with `git lfs pull`",
    b"ARROW1": "an Arrow or Feather file; `ocelstream.from_arrow` takes such tables",
    b"Obj\x01": "an Avro file",
    b"PGDMP": "a PostgreSQL dump",
    b"\xd0\xcf\x11\xe0": "an older Microsoft Office file, such as .xls",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack the log from it",
    b"Rar!\x1a": "a RAR archive; unpack the log from it",
    b"\x04\x22\x4d\x18": "compressed with LZ4; decompress it first",
    b"\x37\x7f\x06": "an SQLite write-ahead log; name the database that it belongs to",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
}
_BY_PATTERN = {
    rb".{8,24}DUCK..\0\0": "a DuckDB database, not an SQLite one; copy its tables to SQLite "
    "with DuckDB's `ATTACH 'log.sqlite' (TYPE sqlite)`",
    rb".{257}ustar[\0 ]": "a tar archive; unpack the log from it",
    rb"\0\x01\0\0Standard (Jet|ACE) DB": "a Microsoft Access database",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle",
}
_WEB_PAGE = re.compile(
    rb"(?:\s|<\?.*?\?>|<!--.*?-->)*+<(?:!doctype\s+html|html|head|body|script|title|meta|div|h1)[\s>]",
    re.IGNORECASE | re.DOTALL,
)
_NOT_IN_TEXT = re.compile(rb"[\0-\x08\x0e-\x1a]")

WEB_PAGE = "a web page, such as a login or a preview page; download the file that it leads to"


def lookalike(head: bytes) -> str | None:
    """Describes a kind of file that could otherwise be mistaken for a damaged log."""
    if _WEB_PAGE.match(head):
        return WEB_PAGE
    return next(
        (what for pattern, what in _BY_PATTERN.items() if re.match(pattern, head, re.S)), None
    )


def is_text(head: bytes) -> bool:
    return not head.lstrip().startswith(tuple(_BY_START)) and not _NOT_IN_TEXT.search(head, 0, 1024)


def describe(head: bytes) -> str:
    start = head.lstrip()
    if not start:
        return "empty"
    for magic, description in _BY_START.items():
        if start.startswith(magic):
            return description
    if other := lookalike(head):
        return other
    if _NOT_IN_TEXT.search(head, 0, 1024):
        return f"binary data of an unknown kind, which starts with the bytes {head[:8].hex(' ')}"
    if re.search(rb"(?m)^\[(tables|\[event\]|\[object\])\]", head):
        return "a mapping, which `ocelstream build` reads"
    if start.startswith(b"["):
        return (
            "a JSON list; a log is an object with the keys objectTypes, eventTypes, objects, events"
        )
    hint = f"; {TRY_BUILD}" if re.search(rb"[,;\t|].*[\r\n]", start) else ""
    return f"something that starts with {show(start[:40].decode(errors='replace'))}{hint}"


def not_a_log(description: str) -> OcelError:
    return error("not-ocel", f"this is not an OCEL 2.0 log: it is {description}")


def older_standard() -> OcelError:
    return not_a_log("OCEL 1.0, of an unusual start; pass --from ocel1 (format=)")
