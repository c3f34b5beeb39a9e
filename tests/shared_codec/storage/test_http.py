"""Reading by URL, from a server on this machine."""

import multiprocessing
import pickle
import threading
import traceback

import dask.base
import imageio.v3 as iio
import numpy as np
import pytest

import shared_codec as adit
import skimage_adit
from adit_cli import main
from tests.pictures import assert_identical, terrain
from tests.storages import Server

HEIGHTS = terrain(256, 384)
BLOB = adit.encode(HEIGHTS, tile_size=64, effort=1)
TILE = np.s_[128:192, 200:250]
KEY = {"headers": {"X-Key": "open sesame"}}


@pytest.fixture
def server(monkeypatch):
    for name in ("http_proxy", "HTTP_PROXY", "no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with Server(BLOB) as server:
        yield server


def with_secrets(url):
    return url.replace("//", "//me:hunter2@") + "?token=hunter2"


@pytest.mark.parametrize(
    "habits",
    [
        {"longest": 999},
        {"gzips": True},
        {"tells_length": False},
        {"tells_length": False, "takes_ranges": False},
    ],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"window": TILE}, {"partial": True}], ids=str)
def test_any_lawful_server_serves(server, habits, options):
    vars(server).update(habits)
    assert_identical(adit.decode(BLOB, **options), adit.load(server.url, **options))


def test_a_signed_url_is_sent_as_it_is_and_its_password_as_a_header(server):
    query = "?type=image%2Fadit&name=a%20b+c%7E&signature=x%3D"
    adit.describe(server.url.replace("//", "//me:se%40cret@") + query)
    ((path, headers),) = server.requests
    assert (path, headers["Authorization"]) == (f"/x.adit{query}", "Basic bWU6c2VAY3JldA==")


@pytest.mark.parametrize(
    ("status", "error"),
    [
        (401, PermissionError),
        (403, PermissionError),
        (410, FileNotFoundError),
        (400, OSError),
        (503, ConnectionError),
        (None, ConnectionError),
    ],
)
def test_an_error_has_its_kind_and_shows_no_secret(server, status, error, capsys):
    server.refusal = lambda _: status and (status, {})
    server.drops, url = not status, with_secrets(server.url)
    with pytest.raises(error) as raised:
        adit.load(url)
    assert main(["info", url]) == 1
    said = "".join(traceback.format_exception(raised.value)) + capsys.readouterr().err
    assert "x.adit" in said
    assert "hunter2" not in said


def test_the_command_prints_no_secret(server, capsys):
    assert (
        main(["info", with_secrets(server.url)]) == main(["verify", with_secrets(server.url)]) == 0
    )
    assert "hunter2" not in capsys.readouterr().out


@pytest.mark.parametrize("status", [429, 503])
def test_a_passing_fault_is_tried_again(server, status):
    refusals = [(status, {"Retry-After": "0"})] * 2
    server.refusal = lambda _: refusals and refusals.pop()
    assert_identical(HEIGHTS, adit.load(server.url))


def test_a_broken_connection_is_tried_again_and_no_log_shows_a_secret(server, caplog):
    def drop_twice(_):
        server.drops = len(server.requests) <= 2

    server.refusal = drop_twice
    with caplog.at_level("INFO"):
        assert_identical(HEIGHTS, adit.load(f"{server.url}?key=hunter2"))
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_an_answer_that_breaks_off_without_a_length_is_not_kept(server, takes_ranges):
    server.tells_length, server.takes_ranges = False, takes_ranges
    with adit.open(server.url) as file:
        server.drops = True
        with pytest.raises(OSError, match=r"try again|truncated"):
            adit.load(file)
        server.drops = False
        assert_identical(HEIGHTS, adit.load(file))


def test_a_server_that_stays_silent_is_asked_once(server, monkeypatch):
    server.refusal = lambda _: released.wait() and None
    released = threading.Event()
    monkeypatch.setenv("IMAGEIO_REQUEST_TIMEOUT", "1")
    try:
        with pytest.raises(TimeoutError, match="timeout in storage_options"):
            adit.load(server.url, storage_options={"timeout": 0.2})
        with pytest.raises(TimeoutError, match="for 1 s"):
            iio.imread(server.url)
    finally:
        released.set()
    assert len(server.requests) == 2


def test_the_proxy_of_the_environment_is_used(server, monkeypatch):
    with Server(BLOB) as proxy:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.server_port}")
        assert_identical(HEIGHTS, iio.imread(server.url))
        assert not server.requests
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        adit.describe(server.url)
        assert server.requests


@pytest.mark.parametrize(
    "read",
    [
        adit.load,
        iio.imread,
        skimage_adit.imread,
        lambda url, **options: next(adit.iter_frames(url, **options)),
        lambda url, **options: pickle.loads(pickle.dumps(adit.open(url, **options)))[...],
        lambda url, **options: skimage_adit.imread_lazy(url, **options).compute(),
    ],
)
def test_storage_options_reach_the_server(server, read):
    server.refusal = lambda handler: "X-Key" not in handler.headers and (401, {})
    assert_identical(HEIGHTS, read(server.url, storage_options=KEY))


def test_a_key_does_not_follow_a_redirect_to_another_server(server):
    with Server(BLOB) as other:
        server.refusal = lambda _: (302, {"Location": other.url})
        assert_identical(HEIGHTS[TILE], adit.load(server.url, window=TILE, storage_options=KEY))
        assert not any("X-Key" in headers for _, headers in other.requests)


def test_another_version_of_the_same_size_is_noticed(server):
    noise = np.random.default_rng(0).integers(0, 256, (128, 128), np.uint8)
    server.data = adit.encode(noise)
    lazy = adit.open(server.url)
    sent, token = pickle.dumps(lazy), dask.base.tokenize(lazy)
    noise[-1] += 1
    server.data = adit.encode(noise)
    assert dask.base.tokenize(adit.open(server.url)) != token
    for read in (lambda: pickle.loads(sent), lambda: lazy[-1]):
        with pytest.raises(adit.DamagedError, match="changed"):
            read()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_reads_on(server):
    lazy = adit.open(server.url)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_identical(HEIGHTS[TILE], lazy[TILE])
    )
    child.start()
    child.join()
    assert child.exitcode == 0


def test_a_file_url_is_unescaped(tmp_path):
    (path := tmp_path / "a b%.adit").write_bytes(BLOB)
    assert_identical(HEIGHTS, adit.load(path.as_uri()))
