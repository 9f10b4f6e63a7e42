"""Matching the memory's entries with the pairs of training."""

from scfgjit.formats.pairs.reading import read_pairs
from scfgjit.training.approved_pairs import collect_approved


def test_an_entry_gets_the_first_of_the_pairs_that_repeat_it(tmp_path):
    pairs = [(f"hund {number}", f"dog {number}") for number in range(50)]
    path = tmp_path / "pairs.tsv"
    path.write_text("".join(f"{source}\t{target}\n" for source, target in pairs))
    approved = collect_approved([read_pairs(path)])
    assert approved.find_among(pairs * 20).tolist() == list(range(50))
