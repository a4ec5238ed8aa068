"""Web servers and object stores as they really behave. Each is started here, on loopback."""

import gzip
import http.client
import os
import shutil
import ssl
import subprocess
import time
import traceback
from base64 import b64encode
from urllib.parse import urlsplit

import pytest

import ocelstream as ocel
from ocelstream.storage.remote import stores, web_requests
from ocelstream.storage.remote.urls import without_secrets
from tests.servers import scripted_server
from tests.support import FIXTURES, bikes, dump, load, many, run

BIKES = FIXTURES / "bikes.json"
RECORDS = list(many(2000))
BODY = dump(RECORDS, "jsonl").partition(b"\n")[2]  # which cannot show a cut by itself
OLD = "Mon, 03 Mar 2025 12:00:00 GMT"


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(web_requests, "PAUSES", (0.01,) * 5)
    monkeypatch.setattr(web_requests, "PATIENCE", 2)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://me:pw@host:8/a b.json?x='1' &key=k#f", "https://host:8/a b.json"),
        ("http://token@host/a@b", "http://host/a@b"), ("s3://id:a/b+c@bucket/k?v=1", "s3://bucket/k"),
        ("ftp://me@corp:p#w@host/a", "ftp://host/a"), ("http://[::1]:80/a?b@c", "http://[::1]:80/a"),
        ("zip://a.json::https://me:pw@host/a.zip?key", "zip://a.json::https://host/a.zip"),
    ],
)  # fmt: skip
def test_how_a_url_is_shown(url, shown):
    assert without_secrets(url) == shown


@pytest.mark.slow
def test_no_secret_reaches_a_message_a_traceback_or_a_file(tmp_path):
    def answer(request):
        if request.path.startswith("/log"):
            return request.reply(200, BIKES.read_bytes().replace(b"2025-04-01T22:00:00Z", b"soon"))
        request.send_response(400, f"Bad {request.path}")
        return request.end_headers()

    with scripted_server(answer) as server:
        good, bad = (
            f"http://SECRET:SECRET@{server.host}/{n}.json?a='b'&key=SECRET" for n in ("log", "x")
        )
        odd = f"http://me:SECRET/SECRET@{server.host}/log.json"
        for arguments in (
            ["convert", good, "--rejects", "r", "--report", "report"],
            ["validate", good, "--json"],
            ["convert", bad], ["convert", odd], ["convert", BIKES, bad, "-f"],
            ["merge", good, BIKES],
            ["stats", BIKES, good], ["filter", BIKES, "--objects-from", bad],
            ["convert", BIKES, good.replace(".json", ".xes")], ["convert", "no://SECRET@a/b?SECRET"],
        ):  # fmt: skip
            done = run(*arguments, cwd=tmp_path)
            assert "SECRET" not in done.stderr + done.stdout.decode(), arguments
        assert f"http://{server.host}/log.json" in (tmp_path / "r").read_text()
        for call in (lambda: load(bad), lambda: load(odd), lambda: ocel.stats(good)):
            with pytest.raises((OSError, ocel.OcelError)) as raised:
                call()
            assert "SECRET" not in "".join(traceback.format_exception(raised.value))


def test_a_one_time_link_with_a_signed_redirect():
    signed = "/a/../b%2fc?name=UTF-8%27%27x&y=%7e"
    with scripted_server(lambda request: request.reply(200, BODY)) as store:
        target = f"{store.url}{signed}"
        with scripted_server(lambda request: request.reply(302, Location=target)) as link:
            assert load(f"http://me:p%40w@{link.host}/once")[0] == RECORDS
    (first,), (second,) = link.requests, store.requests
    assert first.headers["Authorization"] == f"Basic {b64encode(b'me:p@w').decode()}"
    assert (second.path, second.headers["Authorization"]) == (signed, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "validator", [{"ETag": '"1"'}, {"Last_Modified": OLD}, {"ETag": 'W/"1"'}, {}]
)
@pytest.mark.parametrize("serves_ranges", [True, False])
def test_troubles_cost_only_time(validator, serves_ranges):
    troubles = ["drop", 503, "stall", 429, "hang up"]

    def answer(request):
        trouble = troubles.pop(0) if troubles else None
        if isinstance(trouble, int):
            request.reply(trouble)
        elif trouble != "hang up":
            request.serve(BODY, serves_ranges, 99_999 if trouble else None, **validator)
            time.sleep(3 * (trouble == "stall"))

    with scripted_server(answer) as server:
        assert load(f"{server.url}/log")[0] == RECORDS
    is_strong = validator and "W/" not in str(validator)
    assert ("Range" in server.requests[-1].headers) == bool(is_strong)


@pytest.mark.parametrize("validator", ["ETag", "Last_Modified", "X_None"])
def test_a_download_does_not_go_on_in_another_file(validator):
    versions = [
        (BODY, OLD, 99_999),
        (BODY.replace(b'"p1"', b'"q1"'), OLD.replace("12", "13"), None),
    ]

    def answer(request):  # it ignores If-Range
        body, version, sent = versions.pop(0)
        request.serve(body, True, sent, **{validator: version})

    with scripted_server(answer) as server, pytest.raises(OSError, match="changed on the server"):
        load(f"{server.url}/log")


@pytest.mark.parametrize(
    ("answer", "words", "requests"),
    [
        (lambda request: request.reply(503), "503 Service Unavailable, 6 times", 6),
        (lambda request: request.serve(BODY, True, 10, ETag='"1"'), "not completed in 6", 6),
        (lambda request: request.reply(403), "403 Forbidden", 1),
        (lambda request: request.reply(302, Location="/again"), "302 Found", 10),
        (lambda request: request.reply(302, Location=BIKES.as_uri()), "302 Found", 1),
    ],
)
def test_attempts_are_bounded(answer, words, requests):
    with scripted_server(answer) as server, pytest.raises(OSError, match=words):
        load(f"{server.url}/log")
    assert len(server.requests) == requests


def test_retry_after_is_honoured(monkeypatch):
    pauses, statuses = [], [429, 200]
    with scripted_server(lambda r: r.reply(statuses.pop(0), BODY, Retry_After=7)) as server:
        monkeypatch.setattr(web_requests.time, "sleep", pauses.append)
        load(f"{server.url}/log")
    assert pauses == [7]


@pytest.mark.parametrize("content", [BODY, gzip.compress(BODY)], ids=["plain", "gzip"])
def test_a_server_that_compresses_unasked(content):
    bodies = [gzip.compress(content), gzip.compress(content)[:-200]]
    with scripted_server(lambda r: r.reply(200, bodies.pop(0), Content_Encoding="gzip")) as server:
        assert load(f"{server.url}/log")[0] == RECORDS
        with pytest.raises(ocel.OcelError, match="cut off"):
            load(f"{server.url}/log")
    assert server.requests[0].headers["Accept-Encoding"] == "identity"


@pytest.mark.parametrize(
    ("status", "headers"),
    [
        *((status, {"Location": "/login"}) for status in (301, 302, 303)),
        (202, {}), (200, {"Content_Type": "text/html"}), (507, {}),
    ],
)  # fmt: skip
def test_an_upload_counts_only_if_it_was_stored(status, headers):
    def answer(request):
        is_upload = request.command == "PUT" and request.path == "/out.json"
        request.reply(status if is_upload else 200, b"<html>", **headers)

    with scripted_server(answer) as server, pytest.raises(OSError, match="the server answered"):
        ocel.convert(BIKES, f"{server.url}/out.json", overwrite=True)


def test_an_upload_is_sent_again_whole_and_makes_no_other_request():
    answers = [(503, {}), (307, {"Location": "/there?sig=%2f"}), (201, {})]

    def answer(request):
        status, headers = answers.pop(0) if request.command == "PUT" else (403, {})
        request.reply(status, **headers)

    with scripted_server(answer) as server:
        ocel.convert(BIKES, f"{server.url}/out.json?sig=1", overwrite=True)
        assert [(r.body, r.headers["Content-Type"]) for r in server.requests] == [
            (BIKES.read_bytes(), None)
        ] * 3
        assert server.requests[-1].path == "/there?sig=%2f"
        assert server.requests[-1].headers["x-ms-blob-type"] == "BlockBlob"
        with pytest.raises(PermissionError, match="--force"):
            ocel.convert(BIKES, f"{server.url}/out.json?sig=1")


def test_a_file_that_changes_between_two_ranges_is_noticed():
    with scripted_server(lambda r: r.serve(BODY, True, ETag=f'"{len(server.requests)}"')) as server:
        with stores.open_url(f"{server.url}/log", ranges=True) as file:
            file.seek(100)
            with pytest.raises(OSError, match="changed on the server"):
                file.read(1)
        assert file.version.etag == '"1"'  # which is what a cluster's workers compare


def test_a_short_range_is_progress():
    def answer(request):
        if "Range" not in request.headers:
            return request.reply(200, BODY, 100, ETag='"a"')
        start = int(request.headers["Range"][6:].partition("-")[0])
        part = BODY[start : start + 5000]
        served = f"bytes {start}-{start + len(part) - 1}/{len(BODY)}"
        return request.reply(206, part, ETag='"a"', Content_Range=served)

    with scripted_server(answer) as server:
        assert load(f"{server.url}/log")[0] == RECORDS
    assert len(server.requests) > 2 * len(web_requests.PAUSES)


def test_a_certificate_of_an_unknown_authority_names_its_remedy(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    openssl = shutil.which("openssl") or pytest.skip("openssl is missing")
    subprocess.run([openssl, *command.split(), "-keyout", key, "-out", certificate], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with scripted_server(lambda request: request.reply(200, BODY)) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        with pytest.raises(OSError, match="SSL_CERT_FILE"):
            load(f"https://{server.host}/log")
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert load(f"https://{server.host}/log")[0] == RECORDS


def test_the_parts_of_an_upload_have_one_size(bucket, monkeypatch):
    system, sizes = stores.locate(bucket)[0], []

    def call(method, *arguments, real=system.call_s3, **options):
        sizes.extend([len(options["Body"])] if method == "upload_part" else [])
        return real(method, *arguments, **options)

    monkeypatch.setattr(system, "call_s3", call)
    with stores.uploading(f"{bucket}/a", 0) as stream:
        for megabytes in (9, 11, 1):
            stream.write(bytes(megabytes * 2**20))
    assert [size / 2**20 for size in sizes] == [8, 8, 5]


def forward_to_s3(request, sent=None):
    connection = http.client.HTTPConnection(urlsplit(os.environ["AWS_ENDPOINT_URL"]).netloc)
    headers = {name: value for name, value in request.headers.items() if name != "Expect"}
    connection.request(request.command, request.path, request.body, headers)
    with connection.getresponse() as answer:
        request.send_response_only(answer.status)
        for name, value in answer.getheaders():
            request.send_header(name, value)
        request.end_headers()
        request.wfile.write(answer.read()[:sent])
    connection.close()


def test_credentials_that_may_only_put(bucket):
    with scripted_server(
        lambda r: forward_to_s3(r) if r.command == "PUT" else r.reply(403)
    ) as gate:
        environment = {**os.environ, "AWS_ENDPOINT_URL": gate.url}
        assert "--force" in run("convert", BIKES, f"{bucket}/a.xml", env=environment).stderr
        assert run("convert", BIKES, f"{bucket}/a.xml", "-f", env=environment).returncode == 0
    assert load(f"{bucket}/a.xml")[0] == bikes()


def test_an_object_store_that_falters(bucket):
    ocel.write(RECORDS, f"{bucket}/a.json")
    troubles = [503, "drop", 429]

    def answer(request):
        trouble = troubles.pop() if troubles and "Range" in request.headers else None
        request.reply(trouble) if isinstance(trouble, int) else forward_to_s3(
            request, trouble and 99
        )

    with scripted_server(answer) as gate:
        done = run("convert", f"{bucket}/a.json", env={**os.environ, "AWS_ENDPOINT_URL": gate.url})
    assert (load(done.stdout)[0], troubles) == (RECORDS, [])


def test_a_copy_within_s3_has_parts_with_which_5_tb_fit(bucket, monkeypatch):
    system, size, parts = stores.locate(bucket)[0], 5 * 2**40, []

    async def info(*_, **__):
        return {"size": size, "type": "file"}

    async def call(method, *_, **options):
        parts.extend([options["CopySourceRange"]] if method == "upload_part_copy" else [])
        return {"UploadId": "1", "CopyPartResult": {"ETag": "x"}}

    monkeypatch.setattr(system, "_info", info)
    monkeypatch.setattr(system, "_call_s3", call)
    stores.copy(f"{bucket}/a", f"{bucket}/b")
    assert size / (5 * 2**30) <= len(parts) <= 10_000
    assert parts[-1].endswith(f"-{size - 1}")
