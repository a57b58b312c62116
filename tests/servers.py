"""Servers for the tests, all on 127.0.0.1, and the settings that keep every client from any other address."""

import hashlib
import json
import os
import re
import shutil
import socket
import subprocess
import sysconfig
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
from tiny import wait_for
from urllib3.util import connection

HOST = "127.0.0.1"
_THE_MACHINE_S = re.compile(r"(AWS|PC_SDK|GDAL_HTTP)_.*|(HTTPS?|ALL)_PROXY", re.IGNORECASE)


@contextmanager
def offline():
    """No keys are read from the machine or asked of a cloud's metadata service, and S3 is a port that refuses."""
    connect = connection.create_connection

    def only_here(address, *arguments, **options):
        if address[0] != HOST:
            pytest.fail(f"a request was about to go to {address[0]}")
        return connect(address, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch, socket.socket() as refusing:
        refusing.bind((HOST, 0))
        for name in list(filter(_THE_MACHINE_S.fullmatch, os.environ)):
            patch.delenv(name)
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG", "NETRC"):
            patch.setenv(name, os.devnull)
        for name, value in {
            "AWS_EC2_METADATA_DISABLED": "true",  # for botocore
            "AWS_NO_SIGN_REQUEST": "YES",  # and for GDAL, which then looks for no keys
            "AWS_S3_ENDPOINT": f"{HOST}:{refusing.getsockname()[1]}",
            "AWS_HTTPS": "NO",
            "AWS_VIRTUAL_HOSTING": "FALSE",
            "GDAL_HTTP_RETRY_DELAY": "0.001",
            "NO_PROXY": "*",
        }.items():
            patch.setenv(name, value)
        patch.setattr(connection, "create_connection", only_here)  # which requests and botocore both call
        yield


@dataclass
class Asked:
    path: str
    query: str
    headers: Message
    json: dict | None
    span: range = range(0)  # of the bytes that it was sent

    @property
    def start(self):
        return int(re.match(r"bytes=(\d+)", self.headers.get("Range", "bytes=0"))[1])


class _Handler(BaseHTTPRequestHandler):
    """`server.instead` sees each request first. It may give a status with its headers, a document, or a way to fail."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
        asked = Asked(unquote(url.path), url.query, self.headers, json.loads(body or "null"))
        self.server.log.append(asked)
        match self.server.instead(asked):
            case int(status):
                self._answer(status)
            case (int(status), dict(headers)):
                self._answer(status, b"", headers)
            case dict(document):
                self._answer(200, json.dumps(document).encode())
            case "hang":
                self.server.closing.wait()
                self.close_connection = True
            case how:
                self._send_file(asked, how)

    do_HEAD = do_POST = do_GET

    def _send_file(self, asked, how):
        if not (path := self.server.root / asked.path.lstrip("/")).is_file():
            return self._answer(404)
        data, span = path.read_bytes(), re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        status, headers, asked.span = 200, {"ETag": f'"{hashlib.sha1(data).hexdigest()}"'}, range(len(data))
        if span and how != "whole":
            status, asked.span = 206, asked.span[int(span[1]) : int(span[2]) + 1]
            headers["Content-Range"] = f"bytes {asked.span.start}-{asked.span.stop - 1}/{len(data)}"
        self._answer(status, data[asked.span.start : asked.span.stop], headers, how == "cut")

    def _answer(self, status, body=b"", headers=None, is_cut=False):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), "Accept-Ranges": "bytes", **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.close_connection = is_cut
        if self.command != "HEAD":
            self.wfile.write(body[: len(body) // 2] if is_cut else body)


@contextmanager
def file_server(root):
    """Serves a folder by range, and keeps a `log` of what it was asked."""
    with ThreadingHTTPServer((HOST, 0), _Handler) as server:
        server.root, server.url, server.log = root, f"http://{HOST}:{server.server_port}", []
        server.instead, server.closing = lambda asked: None, threading.Event()
        server.handle_error = lambda *_: None  # a client may hang up
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()


@contextmanager
def stac_api(items, folder):
    """The address of `rustac serve`, which holds these items."""
    (listing := folder / "served.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    with socket.create_server((HOST, 0)) as free:
        port = free.getsockname()[1]
    rustac = shutil.which("rustac", path=sysconfig.get_path("scripts"))
    command = [rustac, "serve", "--addr", f"{HOST}:{port}", "--use-duckdb", "false", "--create-collections", listing]

    def is_up():
        assert process.poll() is None, process.stderr.read()
        with suppress(OSError), socket.create_connection((HOST, port)):
            return True

    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            wait_for(is_up)
            yield f"http://{HOST}:{port}"
        finally:
            process.kill()


@contextmanager
def s3_server():
    """A client of moto's S3, with the settings that lead to it. An object is private unless it is put as public."""
    from botocore.session import Session
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(HOST, 0, verbose=False)
    server.start()
    endpoint = f"{HOST}:{server.get_host_and_port()[1]}"
    keys = {"AWS_ACCESS_KEY_ID": "dummy-key", "AWS_SECRET_ACCESS_KEY": "dummy-secret"}
    named = {name.lower(): value for name, value in keys.items()}
    try:
        client = Session().create_client("s3", "us-east-1", endpoint_url=f"http://{endpoint}", **named)
        yield client, keys | {"AWS_S3_ENDPOINT": endpoint, "AWS_NO_SIGN_REQUEST": "NO"}
    finally:
        server.stop()
