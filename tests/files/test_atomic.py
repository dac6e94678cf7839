import errno
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from betimes import BetimesWarning
from betimes.files.atomic import write_atomically

SAVE = "from betimes.files.atomic import write_atomically as save; import os, signal, sys\n"
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root may give a file away")


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link"])
def test_a_redirected_stream_is_added_to_and_not_replaced(write, tmp_path, name):
    (tmp_path / "link").symlink_to("/dev/stdout")
    code = SAVE + "print('before'); save(sys.argv[1], b'saved\\n'); print('after')"
    with (log := write("all.log", "old\n")).open("ab") as sink:
        subprocess.run([sys.executable, "-c", code, name], stdout=sink, cwd=tmp_path, check=True)
    assert log.read_text().split() == ["old", "before", "saved", "after"]


@as_root
def test_the_owner_group_and_mode_are_kept_through_a_link(write, tmp_path):
    os.chown(path := write("plan.json", "old"), 1234, 4321)
    path.chmod(0o640)
    (tmp_path / "link").symlink_to(path)
    write_atomically(tmp_path / "link", b"new")
    now = path.stat()
    assert (now.st_uid, now.st_gid, stat.S_IMODE(now.st_mode)) == (1234, 4321, 0o640)
    assert path.read_text() == "new"


@as_root
def test_an_owner_that_cannot_be_kept_is_said(write, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    os.chown(path := write("plan.json", "old"), 1234, -1)
    monkeypatch.setattr(os, "fchown", refuse)
    with pytest.warns(BetimesWarning, match="cannot keep the old one's owner"):
        write_atomically(path, b"new")
    assert path.read_text() == "new"


def test_the_file_is_synced_before_it_has_its_name_and_the_folder_after(write, monkeypatch):
    path, synced = write("plan.json", "old"), []
    monkeypatch.setattr(
        "betimes.files.atomic.sync",
        lambda file: synced.append((stat.S_ISDIR(os.fstat(file).st_mode), path.read_text())),
    )
    write_atomically(path, b"new")
    assert synced == [(False, "old"), (True, "new")]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_signal_while_saving_leaves_only_the_old_file(write, tmp_path, number):
    code = SAVE + (
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"os.replace = lambda *_: signal.raise_signal({number:d})\n"
        "save(sys.argv[1], b'new')"
    )
    path = write("plan.json", "old")
    ended = subprocess.run([sys.executable, "-c", code, path], capture_output=True)
    assert (ended.returncode, path.read_text(), [*tmp_path.iterdir()]) == (-number, "old", [path])


def test_saving_leaves_signals_as_they_were_and_works_in_any_thread(tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    write_atomically(tmp_path / "a", b"main")
    with ThreadPoolExecutor() as pool:
        pool.submit(write_atomically, tmp_path / "a", b"other").result()
    assert (signal.getsignal(signal.SIGTERM), (tmp_path / "a").read_text()) == (before, "other")
