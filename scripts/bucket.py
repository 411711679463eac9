"""Serves a directory on loopback as the bucket `calls`, with as much of S3 as vconfs reads."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, quote, unquote

URL, PAGE = "s3://calls", 1000


def etag(status: os.stat_result) -> str:
    return f'"{status.st_ino:x}-{status.st_mtime_ns:x}-{status.st_size:x}"'


class Server(ThreadingHTTPServer):
    request_queue_size = 1024
    top: Path
    delay: float

    def handle_error(self, *_: Any) -> None:
        """A client may hang up whenever it has enough."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Server

    def log_message(self, *_: Any) -> None:
        pass

    def do_GET(self) -> None:
        time.sleep(self.server.delay)
        path, _, query = self.path.partition("?")
        if key := unquote(path).removeprefix("/calls").lstrip("/"):
            self.get(key)
        else:
            self.list(dict(parse_qsl(query)))

    do_HEAD = do_GET

    def answer(self, status: int, body: bytes, headers: dict[str, str] | None = None) -> None:
        self.send_response(status)
        for name, value in {"Content-Length": str(len(body)), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def refuse(self, status: int, code: str) -> None:
        self.answer(status, f"<Error><Code>{code}</Code></Error>".encode())

    def get(self, key: str) -> None:
        try:
            with (self.server.top / key).open("rb") as file:
                body, status = file.read(), os.fstat(file.fileno())
        except (FileNotFoundError, IsADirectoryError):
            return self.refuse(404, "NoSuchKey")
        if self.headers.get("If-Match", etag(status)) != etag(status):
            return self.refuse(412, "PreconditionFailed")
        headers = {"ETag": etag(status), "Last-Modified": self.date_time_string(status.st_mtime)}
        if "Range" not in self.headers:
            return self.answer(200, body, headers)
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        start, end = int(first), min(int(last or len(body)) + 1, len(body))
        headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(body)}"
        self.answer(206, body[start:end], headers)

    def list(self, query: dict[str, str]) -> None:
        """It knows no delimiter, so the directory has to be flat."""
        after = query.get("continuation-token") or query.get("start-after", "")
        prefix, most = query.get("prefix", ""), int(query.get("max-keys", PAGE))
        keys = sorted(k for k in os.listdir(self.server.top) if k > after and k.startswith(prefix))
        text = f"<IsTruncated>{str(len(keys) > most).lower()}</IsTruncated>"
        if len(keys) > most:
            text += f"<NextContinuationToken>{keys[most - 1]}</NextContinuationToken>"
        for key in keys[:most]:
            try:
                status = (self.server.top / key).stat()
            except FileNotFoundError:
                continue
            modified = time.strftime("%FT%T.000Z", time.gmtime(status.st_mtime))
            text += f"<Contents><Key>{quote(key)}</Key><Size>{status.st_size}</Size>"
            text += f"<ETag>{etag(status)}</ETag><LastModified>{modified}</LastModified></Contents>"
        self.answer(200, f"<ListBucketResult>{text}</ListBucketResult>".encode())


@contextmanager
def served(top: Path, delay: float = 0) -> Iterator[str]:
    """Yields the endpoint. The server is a process of its own, so that it waits for no thread."""
    # No client may find the machine's credentials, or go through its proxy.
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ.update(
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    )
    with Server(("127.0.0.1", 0), Handler) as server:
        server.top, server.delay = top, delay
        process = get_context("fork").Process(target=server.serve_forever)
        process.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            process.terminate()
