"""What the pipeline needs to know of two languages, from the figures of a parallel text alone."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import unicodedata
from collections.abc import Iterable, Sequence

import regex

from scfgjit.core.recipe import Spelling, TextRecipe
from scfgjit.text.raw import patterns
from scfgjit.text.raw.casing import (
    CAPITAL,
    FINISHED,
    OPENINGS,
    SMALL,
    Caser,
    first_word,
    is_titled,
    opening_of,
    raised_runs,
)
from scfgjit.text.raw.language import Language
from scfgjit.text.raw.sentences import LONGEST_ABBREVIATION, before_stop, is_finished
from scfgjit.text.raw.splitting import (
    APOSTROPHES,
    DENSE,
    MARK,
    NUMBER,
    WORD,
    Splitter,
    Token,
    cleaned,
    is_odd,
)

Counts = collections.Counter[str]

_MOST_PAIRS = 400_000  # that words are counted in
_FEWER_PAIRS = 20_000  # for what takes only a few figures
_MOST_RUNS = 200_000  # that subwords are learned from
_FEWEST_WORDS = 2000  # for subwords to be chosen unasked
# The share of words seen once, which estimates that of unseen ones: on each side, where subwords
# start to pay. An unknown source word can still be guessed at or copied, and its pieces cannot.
_MANY_NEW_WORDS = 0.11, 0.04
_DENSE_RUN = regex.compile(f"{patterns.DENSE}+", regex.V1)
_SPACED_RUNS = regex.compile(f"{patterns.DENSE} (?={patterns.DENSE})", regex.V1)
_INNER_SIGN = regex.compile(r"(?<=\p{L}\p{M}*)[+'’´`=@~^](?=\p{L})")
_APOSTROPHE = regex.compile(f"[{APOSTROPHES}]")


def _spread(lines: Sequence[str], most: int) -> list[str]:
    return [lines[at] for at in range(0, len(lines), len(lines) // most + 1)]


def _clitics(words: Iterable[str]) -> list[str]:
    """Where a few beginnings or endings explain nearly all words with an apostrophe."""
    halves = [own for word in words if len(own := _APOSTROPHE.split(word)) == 2 and all(own)]
    beginnings = Counts(first + "'" for first, _ in halves if len(first) <= 5)
    endings = Counts("'" + last for _, last in halves if len(last) <= 3)
    found = max(beginnings, endings, key=lambda own: sum(n for _, n in own.most_common(10)))
    common = [(clitic, hosts) for clitic, hosts in found.most_common(16) if hosts >= 5]
    is_typical = sum(hosts for _, hosts in common) >= 0.75 * len(halves)
    return sorted(clitic for clitic, _ in common) if is_typical else []


def _script(language: str, lines: Sequence[str]) -> Spelling:
    text = "\n".join(lines)
    letters, words = sum(map(str.isalpha, text)), len(text.split())
    dense = sum(map(len, _DENSE_RUN.findall(text)))
    spelling = Spelling(
        is_dense=5 * dense > letters and 10 * len(_SPACED_RUNS.findall(text)) < dense,
        has_dotless_i=language.split("-")[0] in ("tr", "az") or 50 * text.count("ı") > words,
        has_capitals=text != text.lower() and 2 * sum(map(str.islower, text)) > letters,
    )
    split = Splitter(spelling, False).split
    found = {t.text.lower() for chunk in set(text.split()) for t in split(chunk) if t.kind == WORD}
    spelling.clitics = _clitics(found)
    signs = Counts(_INNER_SIGN.findall(text))
    if not spelling.clitics:
        signs["'"] = signs["’"] = signs["'"] + signs["’"]
    common = {sign for sign, count in signs.items() if count >= max(0.03 * words, 20)}
    spelling.letters = "".join(sorted(common - set(APOSTROPHES if spelling.clitics else "")))
    return spelling


@dataclasses.dataclass
class _Words:
    """Counts of one side, by spelling."""

    all: Counts = dataclasses.field(default_factory=Counts)
    inner: Counts = dataclasses.field(default_factory=Counts)  # where nothing forces a capital
    copied: Counts = dataclasses.field(
        default_factory=Counts
    )  # first words that the other side has
    runs: Counts = dataclasses.field(default_factory=Counts)  # of a script without spaces
    stopped: Counts = dataclasses.field(default_factory=Counts)  # before a full stop,
    went_on: Counts = dataclasses.field(default_factory=Counts)  # and not at the end of a line,
    then_small: Counts = dataclasses.field(default_factory=Counts)  # and not before a capital

    def add(self, tokens: list[Token], is_shouted: bool, other_side: str) -> None:
        words, inner, is_first = [], [], True
        for at, (_, text, kind, _) in enumerate(tokens):
            if kind == WORD:
                words.append(text)
                if not is_first or text.islower():
                    inner.append(text)
                elif text in other_side:
                    self.copied[text] += 1
            elif kind == DENSE:
                self.runs[text] += 1
            elif text == "." and at and tokens[at - 1].kind in (WORD, NUMBER):
                self._add_stop(before_stop(tokens[at - 1]), tokens[at + 1 : at + 2])
            is_first = kind == MARK and (is_first or text in '.!?:“"«¿¡')
        self.all.update(words)
        self.inner.update(() if is_shouted else inner)

    def _add_stop(self, key: str, following: list[Token]) -> None:
        self.stopped[key] += 1
        for token in following:
            self.went_on[key] += token.kind in (WORD, NUMBER) or token.text == ","
            self.then_small[key] += (
                token.text.islower() or token.kind == NUMBER or token.text == ","
            )


def _names(words: _Words, caser: Caser) -> list[str]:
    spellings: dict[str, Counts] = collections.defaultdict(Counts)
    for word, count in words.inner.items():
        spellings[caser.lower(word := cleaned(word))][word] += count
    for word, count in words.all.items():
        is_name = (
            is_odd(word) or (word.isupper() and len(word) > 1) or 2 * words.copied[word] > count
        )
        if is_name and caser.lower(word := cleaned(word)) not in spellings:
            spellings[caser.lower(word)][word] = count
    names = set()
    for lower, counts in spellings.items():
        best = max(counts, key=lambda word: (counts[word], word == lower))
        if words.all[best] > 1 if is_odd(best) else best != lower:
            names.add(best)
    return sorted(names)


def _learn_words(
    language: str, spelling: Spelling, lines: Iterable[str], others: Iterable[str]
) -> _Words:
    split, words = Splitter(spelling, False).split, _Words()
    for line, other in zip(lines, others):
        words.add(split(line), line.isupper(), other)
    caser, totals = Caser(language, spelling), Counts()
    spelling.names = "\n".join(_names(words, caser))
    titled = sum(count for word, count in words.inner.items() if is_titled(word))
    spelling.capitalises_nouns = titled > 0.2 * words.inner.total()
    for word, count in words.all.items():
        totals[word.lower()] += count
    for key, count in words.stopped.items():
        went_on, is_usual = words.went_on[key], count >= 0.8 * totals[key]
        is_short = len(key) <= LONGEST_ABBREVIATION
        if is_usual and (
            2 * words.then_small[key] > count or (is_short and went_on >= max(0.7 * count, 2))
        ):
            spelling.abbreviations.append(key)
    spelling.abbreviations.sort()
    spelling.short_words = sorted(
        word
        for word in totals
        if 1 < len(word) <= LONGEST_ABBREVIATION and word not in spelling.abbreviations
    )
    return words


def piece_count(words: int, is_dense: bool) -> int:
    """A piece should be seen often enough to be aligned."""
    return min(int(8 * words**0.5) if is_dense else int(4 * words**0.5), 32_000)


def _learn_pieces(
    language: str, spelling: Spelling, words: _Words, asked: int | None, many: float
) -> None:
    fold, whole, runs = Caser(language, spelling).folded, Counts(), Counts()
    for counts, folded in ((words.all, whole), (words.runs, runs if spelling.is_dense else whole)):
        for word, count in counts.items():
            folded[fold(word)] += count
    size = whole.total() + sum(len(run) * count for run, count in runs.items()) // 2
    if asked == 0 or (asked is None and size < _FEWEST_WORDS) or size == 0:
        return
    is_open = sum(count == 1 for count in whole.values()) > many * size
    spelling.splits_words = bool(whole) and (asked is not None or is_open)
    if spelling.splits_words or runs:
        from scfgjit.text.raw.subwords import START, learn_pieces

        counts = Counts(dict(runs.most_common(_MOST_RUNS)))
        if spelling.splits_words:
            counts.update({START + word: count for word, count in whole.most_common(_MOST_RUNS)})
            spelling.words = "\n".join(sorted(whole))
        spelling.pieces = learn_pieces(counts, asked or piece_count(size, spelling.is_dense))


def _capitals(votes: list[list[int]], has_capitals: bool) -> list[bool]:
    """An opening that the text lacks follows the others that end alike; a fragment, its source."""
    capitals = []
    for opening, (small, capital) in enumerate(votes):
        if not small + capital:
            alike = votes[FINISHED:] if opening >= FINISHED else votes[:FINISHED]
            small, capital = map(sum, zip(*alike))
            if opening in (SMALL, CAPITAL) or not small + capital:
                small, capital = opening == SMALL, opening != SMALL and has_capitals
        capitals.append(capital > small)
    return capitals


def _learn_capitals(
    recipe: TextRecipe, languages: Sequence[str], pairs: Iterable[tuple[str, str]]
) -> None:
    sides = [Language(*own) for own in zip(languages, (recipe.source, recipe.target))]
    votes = [[0, 0] for _ in range(OPENINGS)]
    offered, kept = [0, 0], [0, 0]  # first words of runs, and later ones
    for pair in pairs:
        source, target = lines = [side.read(text) for side, text in zip(sides, pair)]
        opening = source.sentence(source.sentences[0])
        if (first := first_word(target.tokens)) is not None:
            word = target.tokens[first].text
            if sides[1].caser.lower(word) not in sides[1].caser.names and word.swapcase() != word:
                votes[opening_of(opening, is_finished(opening))][not word.islower()] += 1
        counts = []
        for line in lines:
            runs, heading = raised_runs(line.tokens, line.cases, is_finished(line.tokens))
            counts.append((len(runs), sum(map(len, runs)) - len(runs) + len(heading)))
        for place, (ours, theirs) in enumerate(zip(*counts)):
            offered[place] += ours
            kept[place] += min(ours, theirs)
    recipe.capitals = _capitals(votes, recipe.target.has_capitals)
    is_kept = (2 * own > all for own, all in zip(kept, offered))
    recipe.raises = len(list(itertools.takewhile(bool, is_kept)))


def follow_capitals(
    recipe: TextRecipe, languages: Sequence[str], pairs: Iterable[tuple[str, str]]
) -> None:
    """Start sentences as these pairs do. That changes none of the model's tokens."""
    _learn_capitals(own := dataclasses.replace(recipe), languages, pairs)
    recipe.capitals = own.capitals


def learn_text(
    languages: Sequence[str], source: Sequence[str], target: Sequence[str], subwords: int | None
) -> TextRecipe:
    """All but `signs`, which only the encoded text shows."""
    texts = [_spread(lines, _MOST_PAIRS) for lines in (source, target)]
    samples = [
        [unicodedata.normalize("NFC", own) for own in _spread(t, _FEWER_PAIRS)] for t in texts
    ]
    spellings = list(map(_script, languages, samples))
    for side, (language, spelling) in enumerate(zip(languages, spellings)):
        words = _learn_words(language, spelling, texts[side], texts[1 - side])
        _learn_pieces(language, spelling, words, subwords, _MANY_NEW_WORDS[side])
    recipe = TextRecipe(spellings[0], spellings[1])
    recipe.target.words = ""  # there, any word with a capital is a name
    _learn_capitals(recipe, languages, zip(*samples))
    return recipe
