"""A file object and a local HTTP server that note what they hand out."""

import contextlib
import io
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Counting(io.BytesIO):
    def __init__(self, data):
        super().__init__(data)
        self.counts = []

    def read(self, size=-1):
        self.counts.append(len(data := super().read(size)))
        return data


class _Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self._answer()

    def do_GET(self):
        body = self._answer()
        self.server.counts.append(len(body))
        with contextlib.suppress(ConnectionError):
            self.wfile.write(body[: len(body) // 2] if self.server.drops else body)

    def _answer(self):
        body = self.server.data
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if not self.path.startswith("/x.adit"):
            status, body = 404, b""
        elif asked and self.server.takes_ranges:
            body = body[int(asked[1]) : int(asked[2] or len(body)) + 1]
            status = 206 if body else 416
        else:
            status = 200
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """Serves `data` at `url`."""

    request_queue_size = 128

    def __init__(self, data):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.data, self.counts, self.takes_ranges, self.drops = data, [], True, False
        self.url = f"http://127.0.0.1:{self.server_port}/x.adit"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
