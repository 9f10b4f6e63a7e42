import bz2
import gzip
import lzma
import os
import threading

import pytest
import pyzstd
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.formats import text
from scfgjit.formats.text import read_lines, replacing, tokens
from tests.helpers import refusal

LINES = ["größe 1", "", "a\u2028b\x85c\x0cd", "last"]
CLEAN = "\n".join(LINES) + "\n"
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, pyzstd.compress]


@pytest.mark.parametrize("compress", [bytes, *COMPRESSORS])
@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode(),
        CLEAN[:-1].encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("\ufeff" + CLEAN).encode("utf-16-be"),
    ],
)
def test_every_form_reads_as_the_clean_file(write, compress, saved):
    assert list(read_lines(write(compress(saved)))) == LINES


@given(
    st.lists(st.text("aß€𝄞 ", max_size=9)), st.integers(1, 9), st.sampled_from(["utf-8", "utf-16"])
)
def test_lines_do_not_depend_on_the_size_of_reads(write, monkeypatch, lines, size, encoding):
    monkeypatch.setattr(text, "CHUNK_BYTES", size)
    assert list(read_lines(write("".join(f"{line}\n" for line in lines).encode(encoding)))) == lines


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_cut_archive_is_refused(write, compress):
    path = write(compress(CLEAN.encode() * 100)[:-9])
    assert "cut short or damaged" in refusal(list, read_lines(path))


def test_a_legacy_encoding_is_named_with_its_line(write):
    path = write("a\ngröße\n".encode("latin-1"))
    assert refusal(list, read_lines(path)).startswith(f"{path}:2: byte 0xf6 is not UTF-8")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_a_path(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(CLEAN.encode())]).start()
    assert list(read_lines(pipe)) == LINES


def test_only_ascii_blanks_separate_tokens():
    assert tokens(" a\tb  c\u00a0d\r") == ["a", "b", "c\u00a0d"]


def test_a_failed_write_leaves_the_old_file(write):
    path = write("old")
    with pytest.raises(ZeroDivisionError), replacing(path) as file:
        file.write(b"new %d" % (1 // 0))
    assert path.read_text() == "old" and os.listdir(path.parent) == [path.name]
