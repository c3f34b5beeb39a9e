"""Files by HTTP, in ranges as RFC 9110 has them. urllib3 pools, retries and follows redirects."""

import errno
import functools
import itertools
import os
import re
import time
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.exceptions import (
    HTTPError,
    LocationValueError,
    NewConnectionError,
    ProtocolError,
    ProxyError,
)
from urllib3.util import Url, make_headers, parse_url

from shared_codec.kernels.parallel import run_all
from shared_codec.storage.base import (
    Blob,
    Location,
    Span,
    Storage,
    StorageOptions,
    changed_error,
    without_secrets,
)

_TIMEOUT_SECONDS = 30
_CONNECTIONS, _RETRIES, _REDIRECTS = 8, 3, 10
_BACKOFF_SECONDS = 0.1
_PASSING_FAULTS = (408, 429, 500, 502, 503, 504)
_BROKEN_CONNECTIONS = NewConnectionError, ProtocolError, ProxyError
_CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+|\*)", re.IGNORECASE)


class HttpFile(Storage):
    """A file on a server. Each answer must be of the version that the first was of."""

    request_bytes = 4096

    def __init__(self, url: str, options: StorageOptions) -> None:
        if unknown := options.keys() - {"headers", "timeout"}:
            raise ValueError(f"for HTTP, storage_options takes headers and timeout, not {unknown}")
        self._url, self._options, self._name = url, dict(options), without_secrets(url)
        try:
            self._parts = parse_url(url)
        except LocationValueError:
            raise ValueError(f"{self._name} is no valid URL") from None
        self._timeout = options.get("timeout", _TIMEOUT_SECONDS)
        self._headers = urllib3.HTTPHeaderDict(make_headers(basic_auth=_login(self._parts)))
        self._headers.update(options.get("headers", {}))
        self._version: dict[str, Any] = {}  # Its size and validators, as far as they are known.
        self._whole: memoryview | None = None  # What a server sends that ignores ranges.

    def read(self, start: int, end: int | None) -> Blob:
        pieces = []
        # An answer may hold less than was asked for.
        while start not in (end, self.size()) and (piece := self._read_some(start, end)):
            pieces.append(piece)
            start += len(piece)
        return b"".join(pieces)

    def read_spans(self, spans: Sequence[Span]) -> list[Blob]:
        return run_all(lambda span: self.read(*span), spans, _CONNECTIONS)

    def size(self) -> int | None:
        return self._version.get("size")

    def location(self) -> tuple[Location, StorageOptions]:
        return self._url, self._options

    def stamp(self) -> Any:
        return sorted(self._version.items())

    def _read_some(self, start: int, end: int | None) -> Blob:
        """Return the first bytes of a range; none only if the file ends before it."""
        if self._whole is not None:
            return self._whole[start:end]
        answer = self._get({"Range": f"bytes={start}-{'' if end is None else end - 1}"})
        if answer.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            if start < (self.size() or 0):
                raise changed_error()
            return b""
        if _is_encoded(answer):  # The file is stored in gzip, of which a range means nothing.
            answer = self._get({})
        if answer.status == HTTPStatus.PARTIAL_CONTENT:
            return self._range_in(answer, start)[: None if end is None else end - start]
        whole = memoryview(answer.data)
        if {"content-length", "transfer-encoding"}.isdisjoint(map(str.lower, answer.headers)):
            self._check_version(answer, None)  # It may have broken off, so it is not kept.
        else:
            self._check_version(answer, len(whole))
            self._whole = whole
        return whole[start:end]

    def _range_in(self, answer: urllib3.BaseHTTPResponse, start: int) -> memoryview:
        """Return what a partial answer holds from `start` on."""
        body = answer.data
        stated = _CONTENT_RANGE.fullmatch(answer.headers.get("Content-Range", "").strip())
        first, last = map(int, stated.group(1, 2)) if stated else (start, start + len(body) - 1)
        if not first <= start <= last or len(body) != last - first + 1:
            raise self._failure("the server sent other bytes than it was asked for")
        self._check_version(answer, int(stated[3]) if stated and stated[3] != "*" else None)
        return memoryview(body)[start - first :]

    def _check_version(self, answer: urllib3.BaseHTTPResponse, size: int | None) -> None:
        tag = answer.headers.get("ETag")
        date = None if tag else answer.headers.get("Last-Modified")
        for name, value in ("size", size), ("tag", tag), ("time", date):
            if value is not None and self._version.setdefault(name, value) != value:
                raise changed_error()

    def _get(self, headers: dict[str, str]) -> urllib3.BaseHTTPResponse:
        """Return an answer that is no error. No message or traceback shows the URL's secrets."""
        # urllib3 would log the whole URL if it tried a broken connection again by itself.
        for attempt in itertools.count():
            try:
                answer = self._request(headers)
                break
            except HTTPError as error:
                cause = getattr(error, "reason", None) or error
            if _is_timeout(cause):  # That is the user's limit.
                raise TimeoutError(
                    f"{self._name} sent nothing for {self._timeout} s; try again, or raise the "
                    "timeout in storage_options"
                )
            if attempt == _RETRIES or not isinstance(cause, _BROKEN_CONNECTIONS):
                raise self._failure(without_secrets(str(cause)))
            time.sleep(_BACKOFF_SECONDS * ((1 << attempt) - 1))
        self._check_status(answer.status)
        return answer

    def _request(self, headers: dict[str, str]) -> urllib3.BaseHTTPResponse:
        retry = urllib3.Retry(
            total=_RETRIES + _REDIRECTS,
            connect=0,
            read=0,
            status=_RETRIES,
            other=0,
            status_forcelist=_PASSING_FAULTS,
            backoff_factor=_BACKOFF_SECONDS,
            raise_on_status=False,
            retry_after_max=_TIMEOUT_SECONDS,
            remove_headers_on_redirect=list(self._headers),  # Another host gets no key.
        )
        return _pool(os.getpid(), _proxy_for(self._parts)).request(
            "GET",
            self._parts._replace(auth=None).url,
            headers={**self._headers, "Accept-Encoding": "identity", **headers},
            retries=retry,
            timeout=self._timeout,
            decode_content=not headers,
        )

    def _check_status(self, status: int) -> None:
        if status in (200, 206, 416):
            return
        if status in (404, 410):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self._name)
        if status in (401, 403, 407):
            raise PermissionError(
                f"access to {self._name} is denied with status {status}; check the URL's "
                "password or signature, or give headers in storage_options"
            )
        if status in _PASSING_FAULTS:
            raise self._failure(f"the status is {status}")
        raise OSError(f"{self._name} gives status {status}, and no file; check the URL")

    def _failure(self, cause: str) -> ConnectionError:
        return ConnectionError(f"reading {self._name} failed; try again: {cause}")


@functools.cache
def _pool(process: int, proxy: str | None) -> urllib3.PoolManager:
    """Return the connections of a process. A forked child must not share its parent's."""
    if proxy is None:
        return urllib3.PoolManager(maxsize=_CONNECTIONS)
    parts = parse_url(proxy if "://" in proxy else f"http://{proxy}")
    headers = make_headers(proxy_basic_auth=_login(parts))
    address = parts._replace(auth=None).url
    return urllib3.ProxyManager(address, proxy_headers=headers, maxsize=_CONNECTIONS)


def _proxy_for(url: Url) -> str | None:
    return None if proxy_bypass(url.netloc or "") else getproxies().get(url.scheme or "")


def _login(url: Url) -> str | None:
    """Return the user and password in a URL."""
    return url.auth and unquote(url.auth if ":" in url.auth else f"{url.auth}:", "latin-1")


def _is_encoded(answer: urllib3.BaseHTTPResponse) -> bool:
    return answer.headers.get("Content-Encoding", "identity").lower() != "identity"


def _is_timeout(error: object) -> bool:
    # To urllib3, a connection that is refused is a time-out too.
    is_refused = isinstance(error, NewConnectionError)
    return isinstance(error, urllib3.exceptions.TimeoutError) and not is_refused
