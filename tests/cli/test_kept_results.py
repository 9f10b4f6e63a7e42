"""What is kept between runs depends on the grammars that the lines name."""

from tests.cli.test_training import TEXT


def test_a_sweeps_journal(run, write, tmp_path):
    def is_perfect(word):
        """Sweep with a grammar that turns "dachs" into the word. Return whether BLEU is 100."""
        first = write("[N] ||| nichts ||| nothing |||\n", "first")
        second = write(f"[N] ||| dachs ||| {word} |||\n", "second")
        sentence = "der dachs hat einen apfel gegessen ."
        line = f'<seg grammar="{first}" grammar1="{second}">{sentence}</seg>'
        source, reference = write(line), write("the badger has eaten an apple .")
        files = ["--source", source, "--reference", reference, "-o", tmp_path / "s.csv"]
        return "BLEU 100.00" in run("sweep", *files, "--beam", 50).out

    assert [is_perfect(word) for word in ("otter", "badger", "otter")] == [False, True, False]
    assert len((tmp_path / "s.csv.journal").read_text().strip().splitlines()) == 2


def test_the_tuning_step(run, write, tmp_path):
    def is_kept(word):
        """Train with a dev grammar that has the word. Return whether tuning was skipped."""
        grammar = write(f"dachs [X] ||| {word} [X] ||| 1 1 1 1 |||\n", "grammar")
        source = write(f'<seg grammar="{grammar}">der dachs spielt .</seg>', "source")
        dev = ["--dev-source", source, "--dev-target", write("the badger plays .")]
        return "tuning kept" in run("train", *TEXT, *dev, "-o", tmp_path / "m").out

    assert [is_kept(word) for word in ("otter", "otter", "badger")] == [False, True, False]
