"""Cells that look like one thing and are another, and messages about them that can be followed."""

import json
import re
import zipfile
from datetime import UTC, datetime

import pytest
import xlsxwriter

import ocelstream as ocel
from tests.building.helpers import built, event_mapping, refused, saved
from tests.building.stores import nightly
from tests.support import events, load

DAY = "2025-03-03T00:00Z"


def related(cell, **keys):
    mapping = event_mapping(relations=[{"type": "O", "id": "{o}", **keys}])
    found, problems = built(mapping, {"t": [{"id": 1, "at": DAY, "o": cell}]}, strict=True)
    return [link.object_id[2:] for link in found["E:1"].relationships], problems


@pytest.mark.parametrize(
    ("cell", "ids"),
    [
        ("{a,b}", ["a", "b"]),
        ("{a}", ["a"]),
        ('{"a,b","c \\"d\\""}', ["a,b", 'c "d"']),
        ("{'a', \"it's\"}", ["a", "it's"]),
        ("['a' 'b']", ["a", "b"]),
        ("[a, b]", ["a", "b"]),
        ("[7]", ["7"]),
        ('["\\u00e4"]', ["ä"]),
        ("{}", []),
        ("[]", []),
        ("set()", []),
    ],
)
def test_a_list_as_text_gets_advice_that_can_be_followed(cell, ids):
    as_one, (advice,) = related(cell)
    assert (as_one, advice.code) == ([cell], "list-as-text")
    assert 'split = ","' in advice.message
    assert related(cell, split=",") == (ids, [])


@pytest.mark.parametrize(
    "cell", ["{3F2504E0-4F89-11D3-9A0C-0305E82C3301}", "[draft]", "a{b}", "[a]b[c]"]
)
def test_an_id_may_have_braces_and_brackets(cell):
    assert related(cell) == related(cell, split="|") == ([cell], [])


def test_a_list_may_have_another_separator():
    assert related("[a|b]", split="|") == related("{a|b}", split="|") == (["a", "b"], [])


def test_guids_keep_their_braces_when_they_are_split():
    guid = "{3F2504E0-4F89-11D3-9A0C-0305E82C3301}"
    assert related(guid, split=",")[0] == related(f"{guid},{guid}", split=",")[0] == [guid]


def times(*texts, **options):
    rows = [{"id": n, "at": text} for n, text in enumerate(texts)]
    found, problems = built(event_mapping(), {"t": rows}, **options)
    return [found[f"E:{n}"].time.isoformat() for n in range(len(texts))], problems


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3 Mar 2025", "00:00:00+01:00"),
        ("03-MAR-2025 09.05.07.250000 PM", "21:05:07.250000+01:00"),
        ("03MAR2025:09:05:07", "09:05:07+01:00"),
        ("3rd of March, 2025 at 9 p.m.", "21:00:00+01:00"),
        ("3. March 2025, 09:05", "09:05:00+01:00"),
        ("Monday, March 3, 2025 12:05 AM", "00:05:00+01:00"),
        ("Mar  3 2025  9:05:07:250PM", "21:05:07.250000+01:00"),
        ("Mar. 3, 2025 09:05 UTC", "09:05:00+00:00"),
        ("2025-Mar-03 09:05Z", "09:05:00+00:00"),
        ("03/Mar/2025:09:05:07 -0330", "09:05:07-03:30"),
        ("Mon Mar  3 09:05:07 2025", "09:05:07+01:00"),
        ("Mon Mar 03 09:05:07 CET 2025", "09:05:07+01:00"),
        ("Mon Mar 03 2025 09:05:07 GMT+0200 (Eastern European Time)", "09:05:07+02:00"),
    ],
)
def test_a_month_by_its_name_needs_no_format(text, expected):
    assert times(text, timezone="Europe/Berlin") == ([f"2025-03-03T{expected}"], [])


@pytest.mark.parametrize(
    "text",
    [
        "3 Mar 25",
        "30 Feb 2025",
        "3 Mar 2025 9",
        "3 Mar 2025 13:00 AM",
        "3 Mar 2025 09:00 EST",
        "3 Marble 2025",
        "Mar 2025",
        "3 Mar 2025 BC",
    ],
)
def test_a_date_in_words_is_not_guessed_at(text):
    assert refused(event_mapping(), {"t": [{"id": 1, "at": text}]}).code == "bad-time"


def test_the_remedy_for_the_wrong_order_replaces_the_format():
    texts = "03/04/2025 09:00", "03/14/2025 09:00"
    with pytest.raises(ocel.OcelError) as raised:
        times(*texts, time_format="%d/%m/%Y %H:%M")
    assert "add" not in str(raised.value)
    better = re.search(r"""replace \S+ \S+ with ["'](.*?)["']""", str(raised.value))[1]
    assert [text[5:10] for text in times(*texts, time_format=better)[0]] == ["03-04", "03-14"]


def test_a_further_format_is_suggested_only_in_the_same_order():
    with pytest.raises(ocel.OcelError, match=r"""add --time-format ["']%d/%m/%Y["'];"""):
        times("03/04/2025", time_format="%d/%m/%Y %H:%M")
    rows = [{"id": 1, "at": "13/04/2025", "due": "04/14/2025"}]
    (advice,) = built(event_mapping(), {"t": rows}, time_format="%d/%m/%Y")[1]
    assert 'time_format = "%m/%d/%Y" } in a mapping' in advice.message


def test_a_date_that_fits_both_orders_gets_advice():
    options = {"time_format": ["%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d"], "strict": True}
    assert times("03/03/2025", "03/14/2025", "14/03/2025", "2025-03-04", **options)[1] == []
    (time,), (advice,) = times("03/04/2025", **options)
    assert (time[:10], advice.code) == ("2025-04-03", "ambiguous-date")


def test_a_cursor_that_fits_both_orders_counts_as_either(store):
    mapping = nightly(store.table("t", cursor="c"), {"time_format": ["%d/%m/%Y", "%m/%d/%Y"]})
    rows = [(1, DAY, "03/12/2025"), (2, DAY, "03/13/2025")]
    for count in (1, 2):
        store.save("t", "id, at, c", rows[:count])
        store.night(mapping)
    assert store.ids() == ["E:1", "E:2"]


@pytest.mark.parametrize(
    ("cell", "remedy"), [(0, "epoch-s"), ("00:00:00", "needs its day"), ("0000-00-00", "for none")]
)
def test_a_time_of_zeros_is_not_called_blank(cell, remedy):
    tables = {"t": [{"id": 1, "at": cell}]}
    message = refused(event_mapping(required=True), tables).message
    assert re.search(f"'{cell}'.*{remedy}", message)
    assert "blank" not in message
    assert f"such as '{cell}'" in built(event_mapping(), tables)[1][0].message


@pytest.mark.parametrize(
    "other", ["Café\xa0Bar", "Cafe\u0301 Bar", "Café  Bar", "Café B\u200bar", "\ufeffCafé Bar"]
)
def test_types_that_only_look_alike_get_advice(store, other):
    mapping = nightly(store.table("t"), type="{v}")
    for names in (["Café Bar", "Cafe Bar"], [other]):
        store.save("t", "id, at, v", [(len(names), DAY, name) for name in names])
        assert store.night(mapping, strict=True) == (["similar-type"] if other in names else [])
    assert ascii(other) in store.problems[-1].message
    relations = [{"type": "{v}", "id": "1"}]
    rows = [{"id": 1, "at": DAY, "v": name} for name in ("Café Bar", other)]
    assert "object types" in built(event_mapping(relations=relations), {"t": rows})[1][0].message


def xes(folder, *extras, start=""):
    fixed = f'<string key="concept:name" value="a"/><date key="time:timestamp" value="{DAY}"/>'
    entries = (f"<event>{fixed}{extra}</event>" for extra in extras)
    name = '<string key="concept:name" value="1"/>'
    return saved(folder, "t.xes", f"{start}<log><trace>{name}{''.join(entries)}</trace></log>")


@pytest.mark.parametrize(
    ("tag", "good", "value_type"),
    [
        ("date", DAY, "time"),
        ("boolean", "true", "boolean"),
        ("int", "5", "integer"),
        ("float", "1.5", "float"),
    ],
)
def test_one_bad_value_of_xes_is_a_misfit(tmp_path, tag, good, value_type):
    source = xes(tmp_path, *(f'<{tag} key="due" value="{text}"/>' for text in (good, "NA")))
    problems = []
    records = ocel.build(source, on_problem=problems.append)
    ocel.write(records, log := tmp_path / "log.json", on_problem=problems.append)
    assert [(p.code, p.subject) for p in problems] == [("bad-value", "due")]
    records = load(log)[0]
    assert ocel.EventType("a", {"due": value_type}) in records
    assert [type(e.attributes["due"]) is str for e in events(records)] == [False, True]
    block = {"type": "a", "time": "{time:timestamp}", "attributes": ["due"]}
    assert built({"tables": {"t": {"path": source, "nulls": ["NA"]}}, "event": [block]})[1] == []


def test_xes_may_have_blanks_before_its_declaration(tmp_path):
    start = '\r\n \n<?xml version="1.0"?>\n'
    assert len(events(ocel.build(xes(tmp_path, "", start=start)))) == 1
    with pytest.raises(ocel.OcelError, match="line 4"):
        list(ocel.build(xes(tmp_path, "<a></b>", start=start)))


@pytest.mark.parametrize("rename", [str, str.upper, lambda name: name.replace("/", "\\")])
@pytest.mark.parametrize("format", [27, 31, 36, 50, 58, 71, 81])
def test_a_workbook_may_have_local_dates_and_other_names_of_parts(tmp_path, format, rename):
    with xlsxwriter.Workbook(tmp_path / "first.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "at"])
        sheet.write(1, 0, "x")
        sheet.write_number(1, 1, 45719, book.add_format({"num_format": 14}))
    with zipfile.ZipFile(book.filename) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(rename(name), old.read(name).replace(b'mtId="14"', b'mtId="%d"' % format))
    found, _ = built(event_mapping(tmp_path / "t.xlsx"), timezone="UTC")
    assert found["E:x"].time == datetime(2025, 3, 3, tzinfo=UTC)


@pytest.mark.parametrize("name", ["log.json", "log.json.gz", "log.xml", "log.ocel.zip"])
def test_a_log_is_not_taken_for_a_table(tmp_path, name):
    ocel.write([ocel.ObjectType("O"), ocel.Object("o", "O")], tmp_path / name)
    assert "an OCEL log already" in refused(event_mapping(tmp_path / name)).message


def test_json_is_a_table_only_with_a_row_on_each_line(tmp_path):
    row = {"events": [{"id": 1}], "id": 1, "at": DAY}
    lines = saved(tmp_path, "t.json", f"{json.dumps(row)}\n" * 2)
    assert "E:1" in built(event_mapping(lines))[0]
    indented = saved(tmp_path, "t.json", json.dumps({"id": 1, "at": DAY}, indent=1))
    assert "jq -c" in refused(event_mapping(indented)).message


@pytest.mark.parametrize(
    ("given", "remedy"), [("{who}", '{ column = "who" }'), ("{a} {b}", "in SQL")]
)
def test_the_remedy_for_a_template_as_an_attribute_has_no_template(given, remedy):
    assert remedy in refused(event_mapping(attributes={"baker": given}), {"t": []}).message


def test_an_object_type_may_have_an_equals_sign():
    rows = [{"s": "Pack", "t": DAY, "a=b": "1"}]
    (event,) = events(ocel.build(rows, activity="s", time="t", objects={"x=y": "a=b"}))
    assert event.relationships == [("x=y:1", "x=y")]
