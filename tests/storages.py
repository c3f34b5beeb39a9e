"""A file object and a local HTTP server that note what they hand out."""

import contextlib
import gzip
import io
import re
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Counting(io.BytesIO):
    def __init__(self, data):
        super().__init__(data)
        self.counts = []

    def read(self, size=-1):
        self.counts.append(len(data := super().read(size)))
        return data


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_HEAD(self):
        self._answer()

    def do_GET(self):
        body = self._answer()
        self.server.counts.append(len(body))
        with contextlib.suppress(ConnectionError):
            self.wfile.write(body[: len(body) // 2] if self.server.drops else body)

    def _answer(self):
        server, status = self.server, 200
        server.requests.append((self.path, self.headers))
        body = gzip.compress(server.data, mtime=0) if server.gzips else server.data
        headers = {"ETag": f'"{zlib.crc32(body)}"'}
        headers |= {"Content-Encoding": "gzip"} if server.gzips else {}
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if refusal := server.refusal(self):
            (status, headers), body = refusal, b""
        elif "/x.adit" not in self.path:
            status, body = 404, b""
        elif asked and server.takes_ranges:
            first, size = int(asked[1]), len(body)
            body = body[first : int(asked[2] or size) + 1][: server.longest]
            status = 206 if body else 416
            headers["Content-Range"] = f"bytes {first}-{first + len(body) - 1}/{size}"
        self.close_connection = server.drops or not server.tells_length
        self.send_response(status)
        for item in headers.items():
            self.send_header(*item)
        if server.tells_length:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """Serves `data` at `url`, with the habits that its attributes give it."""

    request_queue_size = 128
    takes_ranges, tells_length, drops, gzips, longest = True, True, False, False, None

    def __init__(self, data):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.data, self.counts, self.requests = data, [], []
        self.url = f"http://127.0.0.1:{self.server_port}/x.adit"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def refusal(self, handler):
        """Return a status and headers to answer with instead, or None."""

    def handle_error(self, *_):
        pass

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
