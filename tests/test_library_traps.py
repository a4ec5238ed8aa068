"""Ways in which ijson, lxml, orjson and SQLite lose data, crash or hang, and that we do not.

Three are elsewhere: a write-ahead log in test_faults.py, the column count and missing indexes in
test_limits.py.
"""

import os
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import apsw
import pytest

import ocelstream as ocel
from ocelstream.storage.sqlite.database import connect
from tests.processes import needs_fifos
from tests.support import (
    NOON,
    ROOT,
    dump,
    events,
    ids,
    json_log,
    json_with_value,
    load,
    refusal,
    run,
    sqlite_log,
    xml_event,
    xml_log,
    xml_with_value,
)


def value_in(data):
    return events(load(data)[0])[0].attributes.get("a")


def after_writing(value, value_type, format):
    records = [ocel.EventType("E", {"a": value_type}), ocel.Event("e", "E", NOON, {"a": value})]
    return value_in(dump(records, format, on_problem=lambda problem: None))


class TestIjson:
    @pytest.mark.parametrize(
        "log", [json_with_value("@"), json_log(vendor="@").replace('"@"', "@")]
    )
    def test_a_very_long_integer_does_not_crash_the_interpreter(self, log):
        assert run("convert", "-", input=log.replace("@", "1" * 4301).encode()).returncode == 2

    def test_large_integers_and_floats_keep_their_type(self):
        assert repr(value_in(json_with_value(str(2**63), "integer"))) == str(2**63)
        assert (
            type(value_in(json_with_value("0.1", "float").replace('"id"', '"x": 1, "id"'))) is float
        )

    def test_a_mark_nan_and_lone_surrogates_are_read(self):
        assert value_in("\ufeff" + json_with_value("NaN", "float")) is None
        assert value_in(json_with_value(r'"\ud800 \udc00\ud83d\ude00"')) == "\ud800 \udc00😀"

    def test_errors_have_a_position(self):
        text = json_with_value("\n\n tru")
        assert refusal(text).position == f"line 3, byte {text.index('tru')}"

    def test_depth_is_refused_before_it_costs_time(self):
        assert refusal(json_with_value("[" * 10**6 + "]" * 10**6)).code == "too-deep"

    def test_other_json_is_not_an_empty_log(self):
        assert refusal('{"data": {"events": []}}').code == "not-ocel"


class TestLxml:
    @needs_fifos
    def test_a_doctype_is_refused_and_no_file_is_opened(self, tmp_path):
        os.mkfifo(tmp_path / "secret")  # opening it would hang
        doctype = f'<!DOCTYPE log [<!ENTITY x SYSTEM "{(tmp_path / "secret").as_uri()}">]>'
        for text in (
            doctype + xml_with_value("&x;"),
            xml_log(before=doctype),
            xml_with_value(doctype),
        ):
            assert "[doctype]" in run("convert", "-", input=text.encode()).stderr

    def test_nothing_is_recovered(self):
        assert refusal(xml_with_value("a<b")).code == "malformed"

    @pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
    @pytest.mark.parametrize("place", ["before", "events"])
    def test_memory_is_flat_in_the_general_reader_and_in_skipped_sections(self, place, tmp_path):
        program = """if True:
            import sys, ocelstream
            for _ in ocelstream.read(sys.argv[1], on_problem=id): pass
            print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])"""

        def peak_kb(count):
            records = xml_event("<!---->" + "<attributes/>" * 20) * count
            (tmp_path / "log.xml").write_text(
                xml_log(**{place: f"<x>{records}</x>" if place == "before" else records})
            )
            return int(
                subprocess.check_output(
                    [sys.executable, "-c", program, tmp_path / "log.xml"], cwd=ROOT
                )
            )

        assert peak_kb(20_000) - peak_kb(2000) < 8000

    def test_a_comment_does_not_split_a_value(self):
        assert value_in(xml_with_value("a<!-- x -->b<?pi?>c")) == "abc"

    def test_high_line_numbers_are_exact(self):
        problem = refusal(xml_log(events="\n" * 70_000 + xml_event("\n" * 70_000 + "</wrong>")))
        assert problem.position.startswith("line 140001")

    def test_text_over_ten_megabytes_is_read(self):
        assert len(value_in(xml_with_value("<!---->" + "x" * 11_000_000))) == 11_000_000

    def test_line_ends_and_tabs_survive_and_control_characters_are_refused(self):
        text = " a\tb\r\nc\r "
        records = [
            ocel.EventType(text, {text: "string"}),
            ocel.Event(text, text, NOON, {text: text}, [(text, text)]),
        ]
        assert load(dump(records, "xml")) == (records, [])
        with pytest.raises(ocel.OcelError, match="U\\+000B"):
            after_writing("\v", "string", "xml")


@pytest.mark.parametrize("format", ["json", "jsonl"])
class TestOrjson:
    def test_infinities_do_not_become_null(self, format):
        assert after_writing(float("-inf"), "float", format) == float("-inf")
        assert after_writing(float("nan"), "float", format) is None

    def test_integers_beyond_64_bits_stay_exact(self, format):
        assert after_writing(2**64 + 1, "integer", format) == 2**64 + 1

    def test_decimals_and_naive_times_are_written(self, format):
        assert after_writing(Decimal("0.10"), "string", format) == "0.10"
        records = [ocel.Event("e", "E", datetime(2025, 3, 3, 12))]
        assert b'12:00:00Z"' in dump(records, format, on_problem=lambda problem: None)


class TestSqlite:
    def test_a_missing_input_is_not_created(self, tmp_path):
        with pytest.raises(FileNotFoundError):
            load(tmp_path / "missing.sqlite", format="sqlite")
        assert list(tmp_path.iterdir()) == []

    def test_names_may_differ_in_case_only_or_be_rowid(self):
        attributes = {"rowid": 9, "ROWID": 8, "_rowid_": 7, "oid": 6}
        records = [
            ocel.EventType("E", dict.fromkeys(attributes, "integer")),
            ocel.Event("e", "E", NOON, attributes),
        ]
        assert load(dump(records, "sqlite")) == (records, [])
        shadowed = sqlite_log("""DROP TABLE event;
            CREATE TABLE event (ocel_id TEXT PRIMARY KEY, ocel_type, rowid);
            INSERT INTO event VALUES ('e1', 'E', NULL);
            INSERT INTO event_E VALUES ('e1', 0, NULL)""")
        assert ids(load(shadowed)[0]) == ["e1"]

    @pytest.mark.parametrize(
        ("text", "value_type"),
        [("007", "string"), ("007", "boolean"), ("1e3", "time"), ("1.50", "integer")],
    )
    def test_affinity_does_not_rewrite_values(self, text, value_type):
        assert after_writing(text, value_type, "sqlite") == text

    def test_a_missing_column_is_not_read_as_a_string(self):
        assert "ocel_type" in refusal(sqlite_log("ALTER TABLE event DROP COLUMN ocel_type")).message
        db = connect(":memory:")
        with pytest.raises(apsw.SQLError):
            db.execute('SELECT "misspelt"')
        assert (db.pragma("trusted_schema"), db.pragma("temp_store")) == (0, 1)  # 1 is "on file"
        db.close()

    def test_a_view_that_never_ends_is_refused(self):
        data = sqlite_log("""DROP TABLE event; CREATE VIEW event AS WITH RECURSIVE n(i) AS
            (SELECT 1 UNION ALL SELECT i + 1 FROM n)
            SELECT i AS ocel_id, 'E' AS ocel_type FROM n""")
        assert "view" in run("convert", "-", input=data).stderr

    def test_times_sort_by_instant_across_offsets(self):
        east = timezone(timedelta(hours=9))
        records = [
            ocel.Event("late", "E", NOON),
            ocel.Event("early", "E", (NOON - timedelta(hours=1)).astimezone(east)),
        ]
        assert ids(ocel.sort(records)) == ["early", "late"]
