import bz2
import gzip
import lzma
import os
import threading

import pytest
import pyzstd
from hypothesis import given
from hypothesis import strategies as st

import scfgjit
from scfgjit.formats.io import streams
from scfgjit.formats.io.files import (
    atomic_write,
    read_input,
    read_lines,
    read_parallel,
    tokens,
    using_encoding,
)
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
        CLEAN.encode("utf-32"),
        CLEAN.replace("ö", "o\u0308").encode(),
        CLEAN.replace("last", "\ufefflast").encode("utf-8-sig"),
        ("\ufeff" + CLEAN).encode("utf-16-be"),
    ],
)
def test_every_form_reads_as_the_clean_file(write, compress, saved):
    assert list(read_lines(write(compress(saved)))) == LINES


@given(
    st.lists(st.text("aß€𝄞 ", max_size=9)), st.integers(1, 9), st.sampled_from(["utf-8", "utf-16"])
)
def test_lines_do_not_depend_on_the_size_of_reads(write, monkeypatch, lines, size, encoding):
    monkeypatch.setattr(streams, "CHUNK_BYTES", size)
    assert list(read_lines(write("".join(f"{line}\n" for line in lines).encode(encoding)))) == lines


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_cut_archive_is_refused(write, compress):
    path = write(compress(CLEAN.encode() * 100)[:-9])
    assert "cut short or damaged" in refusal(list, read_lines(path))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\ngröße\n".encode("latin-1"), ":2: byte 0xf6 is not UTF-8; for a legacy encoding give"),
        ("a\nb".encode("utf-16-le"), ":1: a NUL byte"),
        ("a\nb\n".encode("utf-16") + b"\0\xdc", ":3: byte 0x00 is not UTF-16"),
        (b"a\rb\r", ":1: the lines end in a carriage return alone"),
        (b"PK\3\4", ": this is a zip archive"),
        (b"a\nb\0c\n", ":2: a NUL byte: the file is binary or damaged"),
        (b"\xf0\1\2\3\n", ":1: byte 0xf0 is not UTF-8"),
        (b"\xf0\1\0\3\n", ":1: a NUL byte: the file is binary or damaged"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_line(write, content, message):
    path = write(content)
    assert refusal(list, read_lines(path)).startswith(f"{path}{message}")


@pytest.mark.parametrize("size", [1, 3, 1000])
@pytest.mark.parametrize(
    ("encoding", "lines"),
    [
        ("cp1252", ["a", "größe €", "é"]),
        ("shift_jis", ["a", "彼 は 表"]),
        ("utf-16-be", ["a", "ö"]),
    ],
)
def test_another_encoding_is_for_files_that_are_not_utf8(write, monkeypatch, size, encoding, lines):
    monkeypatch.setattr(streams, "CHUNK_BYTES", size)
    with using_encoding(encoding):
        for saved in (encoding, "utf-8", "utf-16"):
            assert list(read_lines(write("\n".join(lines).encode(saved)))) == lines


def test_zstd_frames_to_skip_long_windows_and_two_layers(write):
    skipped = b"\x5e\x2a\x4d\x18\2\0\0\0.."
    packer = pyzstd.ZstdCompressor({pyzstd.CParameter.windowLog: 10})
    frame = bytearray(packer.compress(CLEAN.encode()) + packer.flush())
    frame[5] = (29 - 10) << 3  # the window that the frame asks for: 512 MiB
    for saved in (skipped + pyzstd.compress(CLEAN.encode()), frame, gzip.compress(frame)):
        assert list(read_lines(write(bytes(saved)))) == LINES


@pytest.mark.parametrize("size", [1, 1000])
def test_a_stray_byte_in_a_utf8_file_is_refused_with_its_line(write, monkeypatch, size):
    monkeypatch.setattr(streams, "CHUNK_BYTES", size)
    path = write("grün\nschön ".encode() + b"b\xe4r\nb\xe4r\n")
    for encoding in (None, "cp1252"):
        with using_encoding(encoding):
            message = refusal(list, read_lines(path))
        assert message.startswith(f"{path}:2: byte 0xe4 is not UTF-8; ")
        assert "correct the line" in message
        assert ("--encoding" in message) == (encoding is None)


@pytest.mark.parametrize("line", ["é", "a" + "é" * 5000, "éa" + "é" * 5000], ids=len)
def test_the_line_that_decides_the_encoding_may_be_long_or_unfinished(write, line):
    with using_encoding("cp1252"):
        for saved in ("cp1252", "utf-8"):
            assert list(read_lines(write(f"a\n{line}".encode(saved)))) == ["a", line]


def test_warnings_about_the_input_end_after_twenty_lines(write, caplog):
    assert list(read_input(write(b"\xe4\n" * 30))) == ["\ufffd"] * 30
    assert len(caplog.messages) == 20 and "--encoding" in caplog.messages[0]
    assert caplog.messages[-1].endswith("(later such lines get no warning)")


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize(
    ("saved", "lines", "bad"),
    [
        (b"\xff\nb\0c\nd\n\xc3", ["\ufffd", "b c", "d", "\ufffd"], [1, 2, 4]),
        (b"\0\nb\n", [" ", "b"], [1]),
        ("a\n\udc00\nb".encode("utf-16", "surrogatepass"), ["a", "\ufffd", "b"], [2]),
    ],
)
def test_a_bad_line_does_not_stop_the_input(write, monkeypatch, caplog, size, saved, lines, bad):
    monkeypatch.setattr(streams, "CHUNK_BYTES", size)
    assert list(read_input(path := write(saved))) == lines
    assert [message.split(": ")[0] for message in caplog.messages] == [f"{path}:{n}" for n in bad]


def test_input_that_starts_as_utf16_is_refused(write):
    assert "utf-16-le" in refusal(list, read_input(write("ab\nc\n".encode("utf-16-be"))))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_a_path(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(CLEAN.encode())]).start()
    assert list(read_lines(pipe)) == LINES


def test_parallel_files_may_differ_only_by_blank_lines_at_the_end(write):
    assert read_parallel(write("a\n\n \n"), write("b\n\n")) == [["a", ""], ["b", ""]]
    assert "has 1 lines, but" in refusal(read_parallel, write("a\n\nc"), write("b"))


def test_only_ascii_blanks_separate_tokens():
    assert tokens(" a\tb  c\u00a0d\r") == ["a", "b", "c\u00a0d"]


def test_a_failed_write_leaves_the_old_file(write):
    path = write("old")
    with pytest.raises(ZeroDivisionError), atomic_write(path) as file:
        file.write(b"new")
        file.flush()
        raise ZeroDivisionError
    assert path.read_text() == "old" and os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize(
    ("place", "content", "kind"),
    [
        ("grammar", "[X] ||| a ||| b ||| 1", "a rule file"),
        ("lm", "\\data\\\nngram 1=1", "a language model"),
        ("model", "formalism = scfg", "a config"),
        (None, "a ||| b c ||| 0.5 1e-3 ||| 0-0", "a phrase table"),
    ],
)
def test_a_file_of_another_kind_is_named(write, place, content, kind):
    path = write(f"\n# a comment\n{content}\n")
    for option in sorted({"model", "grammar", "lm", "weights", "glossary"} - {place}):
        assert f":3: this is {kind}, not" in refusal(scfgjit.load, **{option: path})
