import contextlib
import io
import os
import stat

import pytest

import shared_codec as adit
from tests.processes import run_python

pytestmark = pytest.mark.skipif(os.name != "posix", reason="owners, modes and links are POSIX's")
NOBODY = 65534


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.adit").write_bytes(b"old bytes")
    return tmp_path / "old.adit"


@contextlib.contextmanager
def as_ordinary_user():
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


def test_a_read_only_file_is_refused(old):
    old.parent.chmod(0o777)
    old.chmod(0o444)
    with as_ordinary_user(), pytest.raises(PermissionError):
        adit.write_file(old.name, b"new")
    assert old.read_bytes() == b"old bytes"


def test_owner_and_permissions_stay(old):
    old.chmod(0o640)
    owner = (os.geteuid() or NOBODY, os.getegid() or NOBODY)
    os.chown(old, *owner)
    adit.write_file(old, b"new")
    after = old.stat()
    assert (after.st_uid, after.st_gid, stat.S_IMODE(after.st_mode)) == (*owner, 0o640)
    assert os.listdir() == [old.name]


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("blob", [b"new", b"new and much longer"])
def test_links_stay(old, link, blob):
    link(old, "link.adit")
    adit.write_file("link.adit", blob)
    assert old.read_bytes() == blob
    assert os.path.samefile(old, "link.adit")


@pytest.mark.parametrize("has_link", [False, True])
def test_a_full_disk_leaves_the_old_file(old, monkeypatch, has_link):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    if has_link:
        os.link(old, "link.adit")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"old\.adit"):
        adit.write_file(old, b"new and much longer")
    assert old.read_bytes() == b"old bytes"


def test_standard_output_is_written_through():
    code = "import shared_codec; shared_codec.write_file('/dev/stdout', b'piped')"
    assert run_python("-c", code) == "piped"


def test_ctrl_c_amid_a_write_in_place_puts_the_old_bytes_back(old, monkeypatch):
    os.link(old, "link.adit")
    calls = []

    def interrupt_the_second(descriptor):
        if calls.append(descriptor) or len(calls) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt_the_second)
    with pytest.raises(KeyboardInterrupt):
        adit.write_file(old, b"new and much longer")
    assert (old.read_bytes(), len(os.listdir())) == (b"old bytes", 2)


def test_a_file_that_appears_meanwhile_is_kept(old, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: old.rename("new.adit"))
    with pytest.raises(FileExistsError):
        adit.write_file("new.adit", b"new", overwrite=False)
    assert [each.read_bytes() for each in old.parent.iterdir()] == [b"old bytes"]


def test_a_stream_that_takes_a_few_bytes_at_a_time_gets_them_all():
    class Slow(io.RawIOBase):
        taken = b""

        def write(self, data):
            self.taken += bytes(data[:3])
            return len(data[:3])

    adit.write_file(stream := Slow(), b"all of these bytes")
    assert stream.taken == b"all of these bytes"
