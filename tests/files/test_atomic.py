import errno
import os

import pytest

from risctl import InputError
from risctl.files.atomic import atomic_writer, write_text


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text("earlier")
    return path


def test_a_full_disk_leaves_the_earlier_file(earlier, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_text(earlier, "later")
    assert [path.read_text() for path in earlier.parent.iterdir()] == ["earlier"]


def test_an_interrupt_leaves_the_earlier_file(earlier):
    def interrupted():
        with atomic_writer(earlier) as stream:
            stream.write(b"la")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in earlier.parent.iterdir()] == ["earlier"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_link_is_written_through_and_the_mode_is_kept(earlier):
    earlier.chmod(0o640)
    (link := earlier.with_name("latest.json")).symlink_to(earlier)
    write_text(link, "later")
    assert (link.is_symlink(), earlier.read_text()) == (True, "later")
    assert earlier.stat().st_mode & 0o777 == 0o640
