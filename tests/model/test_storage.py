"""Compiled files: a saved model translates the same, and a damaged file is refused."""

import json
import random
import struct
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.cli import main
from scfgjit.evaluate import generated
from scfgjit.formats import archive
from scfgjit.model.storage import open_model, save_model
from tests.helpers import DEMO_INPUT, ROOT, check_translation, limit_arenas, model_of, refusal
from tests.naive.problems import random_problem

PREAMBLE = 28  # bytes up to and including the checksum


def results(decoder, lines):
    """All that a user can see of the four best distinct translations of each line."""
    return [
        (t.text, t.score, t.features, t.alignment, t.derivation.to_dict())
        for line in lines
        for t in decoder.nbest(line, 4, distinct=True)
    ]


@pytest.fixture
def compiled(demo, tmp_path):
    """The path of the demo model, compiled."""
    save_model(model_of(demo), tmp_path / "model.scfgjit")
    return tmp_path / "model.scfgjit"


@settings(max_examples=50)
@given(st.integers())
def test_a_compiled_model_translates_the_same(load, tmp_path, seed):
    problem = random_problem(random.Random(seed))
    decoder, line = load(**problem.options()), " ".join(problem.words)
    save_model(model_of(decoder), tmp_path / "model")
    opened = scfgjit.load(tmp_path / "model", max_unary_chain=problem.max_unary_chain)
    assert results(opened, [line]) == results(decoder, [line])


@pytest.mark.parametrize(
    "options",
    [
        {"weights": {"LanguageModel": 0.1}},
        {"max_scope": 2},
        {"max_span": 3},
        {"table_limit": 1},
        {"glue": "abc"},
    ],
)
def test_weights_and_limits_change_without_compiling(demo, compiled, options):
    changed = results(scfgjit.load(compiled.parent, **options), DEMO_INPUT)
    assert changed == results(scfgjit.load(**options), DEMO_INPUT) != results(demo, DEMO_INPUT)


def test_compiling_twice_gives_the_same_bytes(compiled, tmp_path):
    save_model(model_of(scfgjit.load()), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == compiled.read_bytes()


@pytest.mark.parametrize(
    "name", ["version-1", "version-2", "version-2-quantised", "version-2-early"]
)
def test_a_model_of_each_format_version_opens(name):
    best = scfgjit.load(ROOT / "tests" / "stored" / f"{name}.scfgjit").translate(DEMO_INPUT[1])
    assert (best.text, round(best.score, 3)) == ("the dog has eaten an apple .", -0.829)


def test_a_model_of_version_3_has_word_features_and_a_memory():
    decoder = scfgjit.load(ROOT / "tests" / "stored" / "version-3.scfgjit")
    best = decoder.translate("Die Katze hat den Apfel gefunden.")
    assert (best.text, round(best.score, 3)) == ("The cat has found the apple.", 3.447)
    assert (best.features["Topic1"], best.features["Topic2"]) == (-0.3125, 0.3125)
    assert decoder.translate("Guten Morgen!").text == "Good morning!"  # a embedded pair


def test_a_quantised_model_is_smaller_and_scores_nearly_alike(tmp_path):
    files = generated.write_model(tmp_path, 20_000, 500)
    exact = scfgjit.load(**files._asdict(), weights=generated.WEIGHTS)
    save_model(model_of(exact), tmp_path / "exact")
    arguments = ["compile", tmp_path / "exact", "--quantize", "-o", tmp_path / "small"]
    assert main.run([*map(str, arguments)]) == 0
    assert (tmp_path / "small").stat().st_size < 0.9 * (tmp_path / "exact").stat().st_size
    small, lines = scfgjit.load(tmp_path / "small"), generated.sentences(5, 10)
    for line, rounded in zip(lines, small.translate_all(lines)):
        check_translation(small, line, rounded)
        assert 0 < abs(rounded.score - exact.translate(line).score) < 0.2


def test_a_cut_or_changed_file_is_refused(compiled, write):
    contents, rng = compiled.read_bytes(), random.Random(0)
    for size in [1, 12, 27, 40, len(contents) // 2, len(contents) - 1]:
        assert "damaged" in refusal(scfgjit.load, write(contents[:size]))
    for at in [*range(PREAMBLE + 8), *rng.sample(range(len(contents)), 100)]:
        path = write(contents[:at] + bytes([contents[at] ^ 4]) + contents[at + 1 :])
        assert refusal(scfgjit.load, path).startswith(str(path))


def test_a_later_version_is_named(compiled, write):
    contents = compiled.read_bytes()
    message = refusal(scfgjit.load, write(contents[:12] + struct.pack("<I", 99) + contents[16:]))
    assert "made by a newer version of scfgjit; upgrade" in message
    assert "format version 99" in message
    assert "damaged" in refusal(scfgjit.load, write(contents[:12] + bytes(4) + contents[16:]))


def test_a_large_file_is_checked_in_spots_unless_it_is_compiled_again(write, load, monkeypatch):
    monkeypatch.setattr(archive, "LARGEST_UNMAPPED", 0)
    grammar = "".join(f"[X] ||| a{n} ||| b{n} ||| F=1\n" for n in range(3000))
    save_model(model_of(load(grammar)), path := write(""))
    contents = path.read_bytes()
    middle = write(contents.replace(b"b1500", b"c1500"))
    assert scfgjit.load(middle).translate("a7").text == "b7"
    assert "checksum" in refusal(open_model, middle, check_all=True)
    for old, new in ((b"b2999", b"c2999"), (b'"max_span": 20', b'"max_span": 21')):
        assert "checksum" in refusal(scfgjit.load, write(contents.replace(old, new)))


def test_a_forged_file_with_a_right_checksum_crashes_nothing(compiled, write, monkeypatch):
    limit_arenas(monkeypatch, 1 << 22)
    contents, rng, refused = compiled.read_bytes(), random.Random(0), 0
    start = PREAMBLE + 8 + struct.unpack_from("<Q", contents, PREAMBLE)[0]
    extents = [
        extent
        for extent in json.loads(contents[PREAMBLE + 8 : start])["arrays"].values()
        if extent[1] > 3
    ]
    for _ in range(400):
        forged = bytearray(contents)
        offset, size = rng.choice(extents)
        for _ in range(rng.randint(1, 20)):
            value = rng.choice([-1, -2, 0, 1, 2, 7, 60, 1 << 30, -(1 << 31), 0x7F800000])
            struct.pack_into("<i", forged, start + offset + 4 * rng.randrange(size // 4), value)
        struct.pack_into("<I", forged, PREAMBLE - 4, zlib.crc32(forged[PREAMBLE:]))
        try:
            weights = rng.choice([{}, {"Prob": 2}])
            results(scfgjit.load(write(bytes(forged)), weights=weights, beam=5), DEMO_INPUT)
        except scfgjit.ScfgjitError:
            refused += 1
    assert refused > 50
