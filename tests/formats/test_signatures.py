import gzip
import io
import lzma
import tarfile

import pytest

from scfgjit.core.rule_table import Symbols
from scfgjit.formats.io.files import read_lines, read_parallel
from scfgjit.formats.lm.arpa import read_lm
from tests.helpers import refusal

ARPA = b"\n\\data\\\nngram 1=1\n\\1-grams:\n-1 a\n\\end\\\n"


def tar_archive():
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("lm.arpa"))
    return data.getvalue()


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"blmt 2 5 9\n5\n\xfe\0", "compile-lm --text=yes"),
        (b"QblmtI 2 5 9\nNumCenters", "IRSTLM"),
        (b"iARPA\n" + ARPA, "iARPA format; make an ARPA file"),
        (b"qARPA 1 256\n" + ARPA, "qARPA"),
        (b"SRILM_BINARY_NGRAM_002\nmaxorder 3\n", "-write-lm"),
        (b"SRILM_BINARY_COUNTS_001\n", "ngram-count"),
        (b"<s>\t4\n<s> a\t2\n", "n-gram counts"),
        (b"\xac\xed\0\5sr", "BerkeleyLM"),
        (b"\\config\nversion 1\n", "NPLM"),
        (b"\xd6\xfd\xb2\x7e\6\0\0\0vector", "OpenFST"),
        (b"0\t1\ta\ta\t0.5\n1\t0\tb\tb\n", "OpenFST"),
        (b"Trie Language Model\3", "Sphinx"),
        (b"\x11\0\0\0Darpa Trigram LM\0", "Sphinx"),
        (b"\4\x22\x4d\x18", "lz4"),
        (b"7z\xbc\xaf\x27\x1c", "7z"),
        (lzma.compress(ARPA, lzma.FORMAT_ALONE), "lzma"),
        (tar_archive(), "tar archive"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\x93\x11\0\0\0\0", "must be an ARPA or KenLM file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_in_place_of_an_lm_is_named(write, compress, content, named):
    message = refusal(read_lm, write(compress(content)), Symbols().words)
    assert named in message and "--encoding" not in message


def test_folders_and_bare_binary_files_go_by_their_names(write, tmp_path):
    assert "RandLM" in refusal(list, read_lines(write(b"\1\0\0\0", "lm.BloomMap")))
    assert "compact table" in refusal(list, read_lines(write(b"\x9f\0\0", "rules.minphr")))
    write(b"", "TargetColl.dat")
    assert "on-disk table of Moses" in refusal(list, read_lines(tmp_path))


@pytest.mark.parametrize(
    "tree",
    ["(S (A u) (B v))", "( (S (A u)) )", '<tree label="S"> <tree label="A"> u </tree></tree>'],
)
def test_trees_are_not_sentences(write, tree):
    trees, text = write(f"{tree}\n\n{tree}\n"), write("( applause )\n(Applause)\n( a ( b ) )\n")
    assert len(read_parallel(text, text)[0]) == 3
    for sides in ((trees, text), (text, trees)):
        message = refusal(read_parallel, *sides)
        assert message.startswith(f"{trees}: these are parse trees") and "--target-trees" in message
