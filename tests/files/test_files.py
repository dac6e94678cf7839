import gzip
import os

import pytest

import betimes
from betimes import BetimesError
from betimes.files import limits, text
from betimes.files.atomic import write_atomically


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_problem_file_however_it_is_saved(write, encoding, newline):
    source = betimes.example("docks.toml").read_text().replace("gate", "Tür").replace("\n", newline)
    assert betimes.solve(write("p.toml", source.encode(encoding))).commit_at[0] == [
        "Tür",
        "customs",
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_characters_and_line_ends_may_straddle_blocks(write, monkeypatch, encoding):
    content = "a" * 40 + "é\r\n" * 50
    for size in (16, 17, 19):
        monkeypatch.setattr(text, "BLOCK_BYTES", size)
        assert text.read_text(write("t", content.encode(encoding))) == content.replace("\r", "")


def test_a_code_page_is_detected_aloud(write):
    content = "case,activity\n" + "1,Заявка принята\n1,Проверка документов\n" * 9
    with pytest.warns(betimes.BetimesWarning, match="cp1251"):
        assert text.read_text(write("t", content.encode("cp1251"))) == content


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b'{"goal": 1, "goal": 2}', "'goal' is given twice"),
        (b'{"goal": 1,}', "not valid JSON.*line 1"),
        (b"goal = = 1", "not valid TOML.*line 1"),
        (b'{"a":' + b"[" * 100_000, "nesting"),
        (b"\xe9 " + "é é".encode(), "byte 1, in .* is not valid utf-8"),
        (b"%PDF-1.7", "PDF"),
        ("é".encode() + b"\xe9", "not valid utf-8"),
        (gzip.compress(b"goal = 1" * 99)[:-9], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_cause(write, content, cause):
    with pytest.raises(BetimesError, match=f"bad: .*{cause}"):
        betimes.solve(write("bad", content))


def test_a_gzip_bomb_is_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "INFLATION_FROM_BYTES", 2**20)
    with pytest.raises(BetimesError, match="decompresses"):
        betimes.inspect(write("bomb.gz", gzip.compress(b"<log>" + b" " * 2**27)))


def test_a_failed_write_leaves_the_old_file(write, tmp_path, monkeypatch):
    path = write("plan.json", "old")

    def fail(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(BetimesError, match="No space"):
        write_atomically(path, b"new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
