"""A web server and an S3 server, both on the loopback interface."""

import re
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.processes import wait_for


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
