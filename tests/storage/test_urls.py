"""Input and output through URLs, against real servers."""

import gzip
import json
import os
from urllib.parse import quote

import pytest

import ocelstream as ocel
from ocelstream.storage.remote import stores, web_requests
from tests.servers import free_port
from tests.support import FIXTURES, bikes, dump, ignore, load, many, run

BIKES = FIXTURES / "bikes.json"
NAMES = ["log.json", "log.xml.gz", "log.sqlite", "log.ocel.zip"]


def keys(bucket):
    system, root = stores.locate(bucket)
    return sorted(path.removeprefix(f"{root}/") for path in system.find(root))


@pytest.mark.parametrize("name", [*NAMES, "a [b]/log*.json", "folder/"])
def test_a_log_goes_to_s3_and_back(name, bucket, tmpdir_watch):
    url = f"{bucket}/{name}"
    ocel.convert(BIKES, url, on_problem=ignore)
    assert load(url)[0] == bikes()
    with pytest.raises(FileExistsError, match="--force"):
        ocel.write(many(2), url)
    ocel.write(many(2), url, overwrite=True)
    assert load(url) == (list(many(2)), [])
    assert all(key.startswith(name) for key in keys(bucket))


@pytest.mark.parametrize("name", NAMES)
def test_a_log_goes_to_a_web_server_and_back(name, web, tmpdir_watch):
    url = f"{web.url}/{name}?signature=a%2Fb"
    ocel.convert(BIKES, url, on_problem=ignore)
    assert load(web.files[f"/{name}?signature=a%2Fb"])[0] == load(url)[0] == bikes()
    with pytest.raises(FileExistsError):
        ocel.convert(BIKES, url)


def test_a_bundle_is_read_from_a_folder_on_a_web_server(web, tmp_path):
    ocel.convert(BIKES, tmp_path / "b", target_format="bundle", on_problem=ignore)
    for path in (tmp_path / "b").rglob("*.*"):
        web.files[quote(f"/{path.relative_to(tmp_path).as_posix()}")] = path.read_bytes()
    assert load(f"{web.url}/b/") == (bikes(), [])


def test_a_large_log_in_another_order_is_converted_by_workers(web, bucket):
    records = list(many(45_000))
    data = json.dumps(json.loads(dump(records, "json")), sort_keys=True).encode()
    web.files["/log.json"] = data
    assert run("convert", f"{web.url}/log.json", f"{bucket}/a.xml", "-j2").returncode == 0
    done = run("convert", f"{bucket}/a.xml", "--to", "jsonl", "-j2")
    assert done.stdout == dump(records, "jsonl")


@pytest.mark.parametrize("name", ["log.json", "folder/"])
def test_a_failure_leaves_s3_as_it_was(name, bucket):
    ocel.write(many(2), f"{bucket}/{name}")
    before = keys(bucket)
    with pytest.raises(ocel.OcelError):
        ocel.write([*many(6), "no record"], f"{bucket}/{name}", overwrite=True)
    assert (keys(bucket), load(f"{bucket}/{name}")[0]) == (before, list(many(2)))


def test_force_spares_a_prefix_that_is_no_bundle(bucket):
    ocel.write(many(2), f"{bucket}/data/log.json")
    with pytest.raises(IsADirectoryError, match="not replaced"):
        ocel.write(many(2), f"{bucket}/data", format="bundle", overwrite=True)
    assert keys(bucket) == ["data/log.json"]


def test_a_download_that_breaks_off_is_never_a_shorter_log(web, monkeypatch):
    monkeypatch.setattr(web_requests, "PAUSES", (0.01,))
    web.files["/cut/log.jsonl"] = dump(many(100), "jsonl").partition(b"\n")[2]
    with pytest.raises(OSError, match="not completed"):
        load(f"{web.url}/cut/log.jsonl")


def test_an_error_is_one_line_that_names_the_url_without_its_secrets(web, bucket, tmp_path):
    host = web.url.removeprefix("http://")
    for arguments, words in (
        ((f"http://me:secret@{host}/none.json?key=secret", "out.xml"), "answered 404"),
        ((f"{web.url}/private/log.json", "out.xml"), "403"),
        ((f"http://127.0.0.1:{free_port()}/log.json?key=secret", "out.xml"), "connect"),
        ((f"{bucket}/none.json", "out.xml"), f"{bucket}/none.json: No such file"),
        ((BIKES, f"{bucket}-not/out.json"), f"{bucket}-not/out.json"),
        ((BIKES, f"{bucket}/out.sqlite", "--append"), "URL"),
        ((BIKES, f"{web.url}/folder/"), ".ocel.zip"),
        (("nonsense://a/b.json", "out.xml"), "nonsense"),
    ):  # fmt: skip
        done = run("convert", *arguments, cwd=tmp_path)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
        assert words in done.stderr
        assert "secret" not in done.stderr
    assert os.listdir(tmp_path) == []


def test_side_files_and_flat_tables_can_be_urls(web):
    web.files["/log.json"] = gzip.compress(BIKES.read_bytes())
    done = run(
        "flatten", f"{web.url}/log.json", f"{web.url}/out.csv", "--object-type", "Bike",
        "--report", f"{web.url}/report.json",
    )  # fmt: skip
    assert (done.returncode, web.files["/out.csv"].count(b"\n")) == (0, 6)
    assert json.loads(web.files["/report.json"])["e2o"] == 5
