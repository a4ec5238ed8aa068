"""A message names the real cause."""

import io
import json
import multiprocessing
import os
import pickle
import random
import re
import tarfile

import duckdb
import pytest

import ocelstream as ocel
from tests.support import (
    FIXTURES,
    NOON_TEXT,
    bikes,
    codes,
    events,
    ids,
    json_event,
    json_log,
    load,
    many,
    refusal,
    run,
)

BIKES = FIXTURES / "bikes.json"


@pytest.mark.parametrize("format", [None, "json", "sqlite", "csv"])
@pytest.mark.parametrize(
    "page",
    [
        "\n\n<!DOCTYPE html>\n<html lang=en><head>", "<!-- x --><!doctype HTML><title>Log in",
        "<HTML><BODY bgcolor=white>403", "<head><title>Moved</title></head>",
        '<?xml version="1.0"?><!DOCTYPE html PUBLIC "x"><html/>',
    ],
)  # fmt: skip
def test_a_web_page(page, format):
    message = refusal(page, format=format).message
    assert ("it is a web page" in message, "remove" in message) == (True, False)


def test_binary_data(tmp_path):
    with duckdb.connect(tmp_path / "a.db") as db:
        db.execute("CREATE TABLE t (x INTEGER)")
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        archive.add(BIKES, "bikes.json")
    assert "a DuckDB database" in refusal(b"<" + (tmp_path / "a.db").read_bytes()[1:]).message
    assert "a DuckDB database" in run("convert", BIKES, tmp_path / "a.db", "--append").stderr
    assert "a tar archive" in refusal(tmp_path / "a.tar.gz").message
    assert "pickle" in refusal(pickle.dumps(bikes())).message
    assert "binary data" in refusal(random.Random(1).randbytes(500)).message


@pytest.mark.parametrize("cells", ["o1{\u201ca\u201d:1},", "o1,\u201cone, two\u201d"])
def test_curly_quotes_in_a_table_can_be_set_aside(cells, tmp_path):
    row = f"e1,E,{NOON_TEXT},{cells}"
    data = f"id,activity,timestamp,ot:O,note\n{row}\ne2,E,{NOON_TEXT},o2,\n"
    assert "curly quotes" in refusal(data).message
    assert ids(load(data, rejects=tmp_path / "r")[0]) == ["o2", "e2"]
    assert json.loads((tmp_path / "r").read_text("utf-8"))["record"] == row


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["filter", "--where", "channel = 'my app'"], 2, "has single quotes"),
        (["filter", "--where", "channel = \u201cmy app\u201d"], 2, "has curly quotes"),
        (["filter", "--where", "time > 2025-01-01"], 0, "with --since and --until"),
        (["filter", "--object-where", "type = Bike"], 0, "with --object-type"),
        (["filter", "--since", "2025-04-01", "--until", "2025-03-01"], 0, "is after --until"),
        (["filter", "--since", "2025-04-01", "--until", "2025-03-01", "--strict"], 2, "is after"),
        (["merge", BIKES, "both.sqlite"], 2, "put -o before it"),
        (["convert", "out.xes.gz"], 2, "ocelstream flatten"),
        (["convert", "--to", "xes"], 2, "ocelstream flatten"),
        (["convert", "out.parquet"], 2, ".ocel.zip"),
    ],
)
def test_a_slip_on_the_command_line(arguments, code, words, tmp_path):
    done = run(arguments[0], BIKES, *arguments[1:], cwd=tmp_path)
    assert (done.returncode, words in done.stderr) == (code, True), done.stderr


@pytest.mark.parametrize(
    "time",
    [
        "03/04/2025 12:00", "13.03.2025 12:00:00,5", "3/14/25 1:05 PM", "Monday, March 3, 25",
        "03-MAR-25 10:00:00 UTC", "2025.03.03 12:00 +0100", "45719.5", "45719,5", 1741003200,
        1741003200000, 1741003200000000, 1741003200000000000, "20250303120000", 20250303,
    ],
)  # fmt: skip
def test_every_time_format_that_a_message_offers_reads_the_value(time):
    data = json_log(events=[json_event(time=time)])
    for given in (None, "%Y week %W"):
        offer = refusal(data, time_format=given).message.rpartition("--time-format ")[2]
        for choice in re.sub("; --rejects.*", "", offer).split(" or "):
            assert events(load(data, time_format=choice.strip('"'))[0])[0].time.year == 2025


def test_repair_counts_a_list_that_becomes_text(tmp_path):
    (tmp_path / "in").write_text(json_log(events=[json_event(attributes={"a": [1]})]))
    assert "[bad-value, once]" in run("repair", tmp_path / "in").stderr


def test_a_time_that_dates_nothing_in_a_table_is_warned_of():
    data = f"id,activity,timestamp,ot:O\n,,,a\na,o2o,{NOON_TEXT},b\n,,{NOON_TEXT},c\n"
    assert codes(load(data)[1]) == ["incomplete-entry"] * 2


def convert_with_two_jobs(source):
    return ocel.convert(source, io.BytesIO(), jobs=2).events


def test_a_daemonic_process_falls_back_to_one_job(tmp_path):
    ocel.write(many(30_000), source := tmp_path / "in.json")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(convert_with_two_jobs, [source]) == 30_000


CLOSED = "The output is closed, or open only for reading; write to a file instead"
posix_only = pytest.mark.skipif(os.name != "posix", reason="it closes a stream in the child")


@posix_only
@pytest.mark.parametrize("words", [["convert"], ["stats"], ["validate", "--json"], ["show"]])
def test_a_result_for_a_closed_standard_output_is_an_error(words):
    done = run(*words, FIXTURES / "bikes.json", preexec_fn=lambda: os.close(1))
    assert done.returncode == 2
    assert CLOSED in done.stderr


@posix_only
@pytest.mark.parametrize("closed", [1, 2])
def test_a_job_that_writes_a_file_needs_no_standard_stream(tmp_path, closed):
    target = tmp_path / "log.xml"
    done = run("convert", FIXTURES / "bikes.json", target, preexec_fn=lambda: os.close(closed))
    assert done.returncode == 0
    assert load(target)[0] == bikes()


@posix_only
def test_standard_input_is_no_output():
    done = run("convert", FIXTURES / "bikes.json", "/dev/stdin")
    assert (done.returncode, done.stderr) == (2, f"error: /dev/stdin: {CLOSED}\n")
