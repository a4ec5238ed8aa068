"""A web server, an S3 server, PostgreSQL and MariaDB, all on the loopback interface."""

import glob
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import urllib.parse
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.processes import ON_WINDOWS, wait_for


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


class _Handler(BaseHTTPRequestHandler):
    """Serves ranges under /ranges/, half a file under /cut/, and refuses all under /private/."""

    def do_HEAD(self):
        self._answer()

    def do_GET(self):
        with suppress(ConnectionError):
            self.wfile.write(self._answer())

    def do_PUT(self):
        self.server.files[self.path] = self.rfile.read(int(self.headers["Content-Length"]))
        self._start(201, 0)

    def _answer(self):
        data = self.server.files.get(self.path)
        if data is None:
            self._start(403 if self.path.startswith("/private/") else 404, 0)
            return b""
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if wanted and self.path.startswith("/ranges/"):
            part = data[int(wanted[1]) : int(wanted[2]) + 1]
            self._start(206, len(part))
            return part
        self._start(200, len(data))
        return data[: data.index(b"\n", len(data) // 2) + 1] if self.path[:5] == "/cut/" else data

    def _start(self, status, length):
        self.send_response(status)
        self.send_header("Content-Length", str(length))
        self.end_headers()

    def log_message(self, *_):
        pass


class _Scripted(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.headers["Expect"] == "100-continue":  # botocore waits for this
            self.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(self)
        with suppress(ConnectionError):
            self.server.answer(self)

    def do_HEAD(self):
        self.do_GET()

    def do_PUT(self):
        self.do_GET()

    def reply(self, status, body=b"", sent=None, **headers):
        """Only `sent` bytes of the body go out."""
        self.send_response(status)
        for name, value in {**headers, "Content_Length": len(body)}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body[:sent])

    def serve(self, body, serves_ranges, sent=None, **headers):
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not (wanted and serves_ranges):
            return self.reply(200, body, sent, **headers)
        headers["Content_Range"] = f"bytes {wanted[1]}-{wanted[2]}/{len(body)}"
        return self.reply(206, body[int(wanted[1]) : int(wanted[2]) + 1], sent, **headers)

    def log_message(self, *_):
        pass


def scripted_server(answer):
    """`answer` gets each request. The server has `url`, `host` and the `requests` so far."""
    return _serving(_Scripted, answer=answer, requests=[])


def web_server():
    """It has `url`, and `files` by path."""
    return _serving(_Handler, files={})


@contextmanager
def _serving(handler, **attributes):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        host = f"127.0.0.1:{server.server_port}"
        vars(server).update(attributes, host=host, url=f"http://{host}")
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def s3_server():
    """Yields the environment with which a process reaches it, and nothing else."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_for(lambda: is_listening(port))
            yield {
                "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
                "AWS_ACCESS_KEY_ID": "test",
                "AWS_SECRET_ACCESS_KEY": "test",
                "AWS_DEFAULT_REGION": "us-east-1",
                "AWS_EC2_METADATA_DISABLED": "true",
            }
        finally:
            server.kill()


@contextmanager
def postgres_server(password):
    """Yields its URL. Debian keeps the server's programs off the PATH."""
    found = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default="")
    if not found or ON_WINDOWS:  # Wine would find the one for Linux
        pytest.skip("PostgreSQL is not installed")
    programs, port = os.path.dirname(os.path.realpath(found)), free_port()
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/password", "w") as file:
            file.write(password)
        if user:
            shutil.chown(folder, user)
        quiet = {
            "user": user,
            "cwd": folder,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
        }
        options = "-D data -U shop -A scram-sha-256 --pwfile password --no-sync --no-locale -E UTF8"
        subprocess.run([f"{programs}/initdb", *options.split()], check=True, **quiet)
        options = f"-D data -h 127.0.0.1 -p {port} -k {folder} -F"
        with subprocess.Popen([f"{programs}/postgres", *options.split()], **quiet) as server:
            try:
                is_ready = [f"{programs}/pg_isready", "-h", "127.0.0.1", "-p", str(port)]
                wait_for(lambda: subprocess.run(is_ready, **quiet).returncode == 0)
                yield f"postgresql://shop:{password}@127.0.0.1:{port}/postgres"
            finally:
                server.send_signal(signal.SIGINT)


@contextmanager
def mariadb_server(password):
    """Yields its URL. Its own zone is five and a half hours east of UTC."""
    program = shutil.which("mariadbd") or shutil.which("mariadbd", path="/usr/sbin")
    if not program:
        pytest.skip("MariaDB is not installed")
    port, user = free_port(), "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/start.sql", "w") as file:
            file.write("CREATE DATABASE shop;\nFLUSH PRIVILEGES;\n")
            file.write(f"GRANT ALL ON *.* TO shop@'127.0.0.1' IDENTIFIED BY '{password}';\n")
        if user:
            shutil.chown(folder, user)
        quiet = {"user": user, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        options = ["--no-defaults", f"--datadir={folder}/data", "--skip-name-resolve"]
        subprocess.run(["mariadb-install-db", *options, "--skip-test-db"], check=True, **quiet)
        options += ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"]
        options += [f"--init-file={folder}/start.sql", "--default-time-zone=+05:30"]
        with subprocess.Popen([program, *options], **quiet) as server:
            try:
                wait_for(lambda: is_listening(port))
                yield f"mariadb://shop:{urllib.parse.quote(password, '')}@127.0.0.1:{port}/shop"
            finally:
                server.kill()
