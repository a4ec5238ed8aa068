"""Mutates the fixtures and reads the result every way. `scripts/fuzz.py` runs this for longer."""

import gzip
import io
import json
import random
import re
import zipfile

import ocelstream as ocel
from ocelstream.formats.json.encoding import encode_records as encode_json
from ocelstream.formats.opening import Input
from ocelstream.formats.reading import ReadOptions
from ocelstream.formats.xml.encoding import encode_records as encode_xml
from ocelstream.model import twins
from ocelstream.model.batches import Batch, from_packed
from ocelstream.model.problems import Reporter
from ocelstream.model.settings import checked_settings
from ocelstream.model.sizes import BATCH_BYTES
from tests.formats import test_ocel1
from tests.support import (
    FIXTURES,
    FORMATS,
    Pipe,
    bikes,
    dump,
    events,
    ignore,
    objects,
    python_twins,
)

_TOKENS = [
    *(bytes([byte]) for byte in b"{}[],:\"'\\<>/&;= \n\r\t\0\xff0-.e"),
    *b'null NaN true 1e999 -0 1.50 18446744073709551616 "" {} [] \\ud800 \\u0022 "id":"x",'.split(),
    *b'"x":1, },{"id": "kind":"end" <!-- --> <![CDATA[ ]]> <?p?> &#1; &#65; &amp; &x; <x/>'.split(),
    *b"</event> <event> </objects> <objects/> <attributes/> xmlns:a='u' a:b='c'".split(),
    *b"\\ud83d\\ude00 \\u00e9 \\n &#x1F600; &#13; &quot; -1 1e3 0.1 +01:00 .123456000 \xc3".split(),
    b' x="1"',
    b"<!DOCTYPE log>",
    b"\xef\xbf\xbe",
]
_UNIT = re.compile(rb'"[^"]*"|<[^<>]*>|\{[^{}]*\}|[\w.]+|[^\n]*\n')
# The smallest pieces of JSON and XML that mean something.
_TOKEN = re.compile(rb'"(?:[^"\\]|\\.)*"|</?[\w-]+|/?>|[\w-]+=|[\w.+-]+|\S')


def seeds():
    found = [(FIXTURES / f"bikes.{format}").read_bytes() for format in FORMATS]
    document, xml, lines = json.loads(found[0]), found[1], found[3]
    found.append(json.dumps(document, indent=1, sort_keys=True).encode())
    types_end, events_start = xml.index(b"<objects>\n"), xml.index(b"<events>")
    events = xml[events_start:].removesuffix(b"</log>\n")
    found.append(xml[:types_end] + events + xml[types_end:events_start] + b"</log>")
    found.append(b"".join(reversed(lines.splitlines(keepends=True)[1:])))
    return found


def more_seeds():
    """The formats that are read through an assembly."""
    archives = [dump(bikes(), format, on_problem=ignore) for format in ("bundle", "bundle-csv")]
    older = [json.dumps(test_ocel1.JSON).encode(), test_ocel1.XML.encode(), test_ocel1.database()]
    older.append(test_ocel1.REGULAR_XML.encode())
    return [*archives, *older, *[dump(bikes(), "csv", on_problem=ignore)] * 2]


def _mutate_member(data, rng):
    """The archive's checksums would stop every mutant of the archive itself."""
    with zipfile.ZipFile(io.BytesIO(data)) as old:
        files = {name: old.read(name) for name in old.namelist()}
    name = rng.choice([*files, *["ocel-meta.json"] * 5])
    files[name] = mutate(files[name], rng)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name, content in files.items():
            new.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def _mutate_tokens(data, at, rng):
    """Deletes a few whole tokens, or repeats them: in their place, or before another."""
    tokens = [*_TOKEN.finditer(data)]
    if not (run := [token for token in tokens if token.start() >= at][: rng.randint(1, 3)]):
        return data
    start, end = run[0].start(), run[-1].end()
    if rng.random() < 0.4:
        return data[:start] + data[end:]
    place = start if rng.random() < 0.3 else rng.choice(tokens).start()
    return data[:place] + data[start:end] + data[place:]


def token_mutants(data):
    """Every text that lacks one token, or has one of its tokens once more before a name."""
    tokens = [*_TOKEN.finditer(data)]
    names = [t for t in tokens if t[0].endswith(b"=") or data[t.end() : t.end() + 1] == b":"]
    for token in tokens:
        yield data[: token.start()] + data[token.end() :]
        yield data[: token.start()] + token[0] + data[token.start() :]
    for name in names:
        for other in dict.fromkeys(token[0] for token in names):
            yield data[: name.start()] + other + data[name.start() :]


def mutate(data, rng):
    if data.startswith(b"PK") and rng.random() < 0.8:
        return _mutate_member(data, rng)
    is_database = data.startswith((b"SQLite", b"PAR1"))
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at = rng.randrange(len(data) + 1)
        if is_database:  # most of a small database is empty, and its size must stay
            at = next((i for i in range(at, len(data)) if data[i]), 0)
            data = data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
            continue
        if rng.random() < 0.25:
            data = _mutate_tokens(data, at, rng)
            continue
        unit = _UNIT.search(data, at)
        start, end = unit.span() if unit and rng.random() < 0.6 else (at, at + rng.randrange(3))
        other = _UNIT.search(data, rng.randrange(len(data) + 1))
        choices = [b"", rng.choice(_TOKENS), other[0] if other else b"", data[start:end] * 2]
        data = data[:start] + rng.choice([*choices, data[start:end] + choices[1]]) + data[end:]
    if rng.random() < 0.05:
        data = gzip.compress(data, mtime=0)
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.05 else data


def outcome(source, block_size=BATCH_BYTES, **settings):
    """The records and warnings, or the error. Anything else that is raised is a bug."""
    problems = []
    options = ReadOptions(checked_settings(**settings), block_size=block_size)
    try:
        records = list(Input(source, options, Reporter(problems.append)).records())
    except ocel.OcelError as failure:
        return failure.problem
    return repr(records), problems


def check_mutant(number, originals):
    """Returns whether the mutant was readable."""
    rng = random.Random(number)
    data = mutate(rng.choice(originals), rng)
    general = outcome(io.BytesIO(data), block_size=0)
    by_blocks = outcome(io.BytesIO(data), block_size=rng.choice([1, 100, 400, 2**15]))
    assert by_blocks == general, f"mutant {number}"
    if twins.compiled:
        with python_twins():
            assert outcome(io.BytesIO(data)) == general, f"mutant {number}"
    piped = outcome(Pipe(data, rng.choice([3, 50, 5000])))
    if isinstance(general, ocel.Problem):
        assert isinstance(piped, ocel.Problem), f"mutant {number}"
        return False
    assert piped == general, f"mutant {number}"
    _check_writable(data, rng.choice([*FORMATS, "bundle", "bundle-csv", "csv"]))
    return True


def _check_writable(data, format):
    """What was read is refused by name, or written so that it reads back whole."""
    written = io.BytesIO()
    try:
        summary = ocel.convert(io.BytesIO(data), written, target_format=format, on_problem=ignore)
    except ocel.OcelError as failure:
        refused = failure.problem.code
    else:
        refused = None
        if format in FORMATS:
            with python_twins():
                again = dump(ocel.read(io.BytesIO(data), on_problem=ignore), format)
            assert again == written.getvalue()
        back = ocel.stats(ocel.read(io.BytesIO(written.getvalue()), on_problem=ignore))
        counts = ("events", "objects", "e2o", "o2o")
        assert [getattr(back, name) for name in counts] == [getattr(summary, n) for n in counts]
    assert refused in (None, "cannot-hold", "duplicate-id", "dangling-relation")


def damaged_batch_is_harmless(number):
    """As from a temporary file. Returns whether all operations still work on it."""
    rng = random.Random(number)
    records = rng.choice([objects, events])(bikes())
    items = [bytearray(item) for item in Batch(records).packed()]
    for item in rng.choices(items, k=rng.choice([1, 3])):
        at = rng.randrange(1, len(item))
        item[at : at + rng.choice([1, 1, 9])] = rng.choice([b"\xff", b"\0", rng.randbytes(1)])
    try:
        batch = from_packed([*map(bytes, items)])
        names = {own: {n: n for n in used} for own, used in batch.value_types().items()}
        batch = batch.renamed({}, names).with_links(b"\0" + b"\1" * (len(batch.targets()) - 1))
        batch = batch.with_ids(batch.ids(), batch.targets())
        for own in batch.by_type().values():
            own.digests()
            own.columns(), own.has_repeats(), own.ids(), own.qualifiers(), [*own]
            encode_json(own, b",{", string_values=True), encode_xml(own)
    except (EOFError, ValueError, ocel.OcelError):
        return False
    return True
