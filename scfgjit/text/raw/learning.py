"""Learns from a parallel text what the raw-text pipeline must know of its two languages.

`scfgjit train` calls this once, and the model stores the result, a `TextRecipe`. It is learned from
counts alone, in four steps, each of which tokenises with what the steps before it have found:

1. The script: whether it has spaces and capitals, its clitics, and signs that serve as letters.
2. Words: the usual spelling of names (the truecasing model), and abbreviations.
3. Subwords, if the vocabulary calls for them or the script has no spaces.
4. How the target's capitals and quotation marks follow those of the source.

The first three fill in a `Spelling` for each side. A *dense* script is one that is written without
spaces, such as Chinese; a *piece* is a subword; and a *name* is a word that usually has a capital.
"""

from __future__ import annotations

import collections
import dataclasses
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import regex

from scfgjit.core.recipe import Spelling, TextRecipe
from scfgjit.text.raw import patterns
from scfgjit.text.raw.casing import (
    CAPITAL,
    FINISHED,
    OPENING_COUNT,
    SMALL,
    Caser,
    first_word,
    is_titled,
    opening_of,
    raised_runs,
)
from scfgjit.text.raw.language import Language, Line
from scfgjit.text.raw.pairing import SINGLE_QUOTES, is_quote
from scfgjit.text.raw.sentences import MAX_ABBREVIATION_LENGTH, abbreviation_key, is_finished
from scfgjit.text.raw.splitting import (
    APOSTROPHES,
    DENSE,
    MARK,
    NUMBER,
    WORD,
    Splitter,
    Token,
    looks_like_identifier,
    normalise,
)
from scfgjit.text.raw.tags import TagPair

Counts = collections.Counter[str]

# These bound the time that learning takes on a large corpus.
_MAX_PAIRS_FOR_WORDS = 400_000  # sentence pairs, for steps 2 and 3
_MAX_PAIRS_FOR_STYLE = 20_000  # sentence pairs, for steps 1 and 4, which need only a few figures
_MAX_SUBWORD_TYPES = 200_000  # the commonest distinct words or runs, to learn subwords from

_MIN_WORDS_FOR_SUBWORDS = 2000  # a smaller text gets subwords only if the user asks for them
_MAX_DEFAULT_PIECES = 32_000
# The share of tokens that are seen once estimates the OOV rate. Above these shares, subwords start
# to pay. The source's is the highest, because an unknown source word can still be guessed at or
# copied while it is whole. The target's depends on the metric: chrF rewards a word that is partly
# right, and BLEU does not.
_SOURCE_SINGLETON_SHARE = 0.11
_TARGET_SINGLETON_SHARES = {"bleu": 0.08, "chrf": 0.04}
_MIN_QUOTATIONS = 2  # to show a style of quoting

_MARKS_BEFORE_CAPITAL = '.!?:“"«¿¡'  # a capital after these does not show a name

_DENSE_RUN = regex.compile(f"{patterns.DENSE}+", regex.V1)
_BLANK_WITHIN_DENSE = regex.compile(f"{patterns.DENSE} (?={patterns.DENSE})", regex.V1)
# A sign that some orthographies use as a letter, where it stands between two letters.
_SIGN_BETWEEN_LETTERS = regex.compile(r"(?<=\p{L}\p{M}*)[+'’´`=@~^](?=\p{L})")
_QUOTATION_MARK = re.compile("[\"“„”«»「『'‘‚‹]")
_APOSTROPHE = regex.compile(f"[{APOSTROPHES}]")


def _sample(lines: Sequence[str], max_lines: int) -> list[str]:
    """Return evenly spaced lines. Both sides of a corpus give the same line numbers."""
    return [lines[at] for at in range(0, len(lines), len(lines) // max_lines + 1)]


def _find_clitics(words: Iterable[str]) -> list[str]:
    """Return a language's clitics, such as `l'` or `'s`, from its distinct words.

    It has clitics if a few beginnings, or a few endings, explain most words with an apostrophe.
    """
    splits = map(_APOSTROPHE.split, words)
    halves = [parts for parts in splits if len(parts) == 2 and all(parts)]
    # These count the hosts of each candidate: the distinct words that it attaches to.
    beginnings = Counts(first + "'" for first, _ in halves if len(first) <= 5)
    endings = Counts("'" + last for _, last in halves if len(last) <= 3)

    def coverage(candidates: Counts) -> int:
        return sum(hosts for _, hosts in candidates.most_common(10))

    candidates = max(beginnings, endings, key=coverage)
    common = {clitic: hosts for clitic, hosts in candidates.most_common(16) if hosts >= 5}
    # The clitics must account for three quarters of the words with an apostrophe.
    return sorted(common) if sum(common.values()) >= 0.75 * len(halves) else []


def _learn_script(language: str, lines: Sequence[str]) -> Spelling:
    """Start a language's `Spelling` with what its characters show (step 1)."""
    text = "\n".join(lines)
    letter_count = sum(map(str.isalpha, text))
    word_count = len(text.split())
    dense_count = sum(map(len, _DENSE_RUN.findall(text)))
    # A language is unspaced if over a fifth of its letters are dense, and under a tenth of those
    # have a blank before the next. So Chinese that was segmented beforehand counts as spaced.
    is_dense = (
        5 * dense_count > letter_count and 10 * len(_BLANK_WITHIN_DENSE.findall(text)) < dense_count
    )
    spelling = Spelling(
        is_unspaced=is_dense,
        has_dotless_i=language.split("-")[0] in ("tr", "az") or 50 * text.count("ı") > word_count,
        has_capitals=text != text.lower() and 2 * sum(map(str.islower, text)) > letter_count,
    )

    split = Splitter(spelling, protects_identifiers=False).split
    tokens = (token for chunk in set(text.split()) for token in split(chunk))
    spelling.clitics = _find_clitics({token.text.lower() for token in tokens if token.kind == WORD})

    # A sign is a letter if it is common inside words, unless it is the apostrophe of clitics.
    signs = Counts(_SIGN_BETWEEN_LETTERS.findall(text))
    if not spelling.clitics:
        signs["'"] = signs["’"] = signs["'"] + signs["’"]
    letters = {sign for sign, count in signs.items() if count >= max(0.03 * word_count, 20)}
    if spelling.clitics:
        letters -= set(APOSTROPHES)
    spelling.word_internal_marks = "".join(sorted(letters))
    return spelling


class _WordCounts:
    """Counts of the words on one side of a corpus, as they are spelled, in several contexts."""

    def __init__(self) -> None:
        self.everywhere = Counts()
        self.freely_cased = Counts()  # not capitalised merely for starting a sentence
        # With a capital at the start of a sentence, and spelled the same on the pair's other side.
        self.copied_first = Counts()
        self.dense_runs = Counts()
        # These three count words before a full stop, by their `abbreviation_key`.
        self.before_stop = Counts()  # whatever follows the stop
        self.before_inner_stop = Counts()  # a word, a number or a comma follows
        self.before_stop_and_small = Counts()  # a lower-case word, a number or a comma follows

    def add(self, tokens: list[Token], is_all_capitals: bool, other_side: str) -> None:
        """Count the tokens of one line. `other_side` is the line that it is paired with."""
        words = []
        freely_cased = []
        starts_sentence = True
        for at, (_, text, kind, _) in enumerate(tokens):
            if kind == WORD:
                words.append(text)
                if not starts_sentence or text.islower():
                    freely_cased.append(text)
                elif text in other_side:
                    self.copied_first[text] += 1
            elif kind == DENSE:
                self.dense_runs[text] += 1
            elif text == "." and at and tokens[at - 1].kind in (WORD, NUMBER):
                following = tokens[at + 1] if at + 1 < len(tokens) else None
                self._add_full_stop(abbreviation_key(tokens[at - 1]), following)
            starts_sentence = kind == MARK and (starts_sentence or text in _MARKS_BEFORE_CAPITAL)
        self.everywhere.update(words)
        if not is_all_capitals:
            self.freely_cased.update(freely_cased)

    def _add_full_stop(self, key: str, following: Token | None) -> None:
        self.before_stop[key] += 1
        if following is None:
            return
        is_number_or_comma = following.kind == NUMBER or following.text == ","
        if is_number_or_comma or following.kind == WORD:
            self.before_inner_stop[key] += 1
        if is_number_or_comma or following.text.islower():
            self.before_stop_and_small[key] += 1


def _find_names(counts: _WordCounts, caser: Caser) -> list[str]:
    """Return the usual spelling of each word that usually has a capital or a digit."""
    spellings: dict[str, Counts] = collections.defaultdict(Counts)  # by the word in lower case
    for written, count in counts.freely_cased.items():
        word = normalise(written)
        spellings[caser.lower(word)][word] += count
    # A word that is seen only where any word would have a capital is a name if it looks like an
    # identifier or an acronym, or if the other side mostly copies it.
    for written, count in counts.everywhere.items():
        is_acronym = written.isupper() and len(written) > 1
        if looks_like_identifier(written) or is_acronym or 2 * counts.copied_first[written] > count:
            word = normalise(written)
            if caser.lower(word) not in spellings:
                spellings[caser.lower(word)][word] = count
    names = set()
    for lower, variants in spellings.items():
        usual = max(variants, key=lambda variant: (variants[variant], variant == lower))
        if looks_like_identifier(usual):
            if counts.everywhere[usual] > 1:  # if seen only once, it is copied like code
                names.add(usual)
        elif usual != lower:
            names.add(usual)
    return sorted(names)


def _find_abbreviations(counts: _WordCounts, lowercase_counts: Counts) -> list[str]:
    """Return the words that nearly always have a full stop, after which their sentence goes on."""
    abbreviations = []
    for key, count in counts.before_stop.items():
        if count < 0.8 * lowercase_counts[key]:
            continue
        mostly_before_small = 2 * counts.before_stop_and_small[key] > count
        # A title such as "Dr." comes before capitals, but it is short and seldom ends a line.
        is_short = len(key) <= MAX_ABBREVIATION_LENGTH
        seldom_ends_line = counts.before_inner_stop[key] >= max(0.7 * count, 2)
        if mostly_before_small or (is_short and seldom_ends_line):
            abbreviations.append(key)
    return sorted(abbreviations)


def _learn_words(
    language: str, spelling: Spelling, lines: Iterable[str], other_side: Iterable[str]
) -> _WordCounts:
    """Add names and abbreviations to `spelling` (step 2), and return the counts behind them."""
    split = Splitter(spelling, protects_identifiers=False).split
    counts = _WordCounts()
    for line, other_line in zip(lines, other_side):
        counts.add(split(line), line.isupper(), other_line)

    spelling.cased_words = "\n".join(_find_names(counts, Caser(language, spelling)))
    titled = sum(count for word, count in counts.freely_cased.items() if is_titled(word))
    spelling.capitalises_nouns = titled > 0.2 * counts.freely_cased.total()  # as German does

    lowercase_counts = Counts()
    for word, count in counts.everywhere.items():
        lowercase_counts[word.lower()] += count
    spelling.abbreviations = _find_abbreviations(counts, lowercase_counts)
    spelling.non_abbreviations = sorted(
        word
        for word in lowercase_counts
        if 1 < len(word) <= MAX_ABBREVIATION_LENGTH and word not in spelling.abbreviations
    )
    return counts


def _default_piece_count(word_count: int, is_dense: bool) -> int:
    """Return a number of subwords that is small enough for each to be seen often and aligned."""
    factor = 8 if is_dense else 4
    return min(int(factor * word_count**0.5), _MAX_DEFAULT_PIECES)


def _learn_subwords(
    language: str,
    spelling: Spelling,
    counts: _WordCounts,
    requested_pieces: int | None,
    min_singleton_share: float,
) -> None:
    """Add a subword model to `spelling` if one is requested or looks useful (step 3)."""
    fold = Caser(language, spelling).fold
    words, runs = Counts(), Counts()
    for word, count in counts.everywhere.items():
        words[fold(word)] += count
    # In a language with spaces, a dense run is a word like any other.
    run_counts = runs if spelling.is_unspaced else words
    for run, count in counts.dense_runs.items():
        run_counts[fold(run)] += count
    # Two dense characters count as a word.
    word_count = words.total() + sum(len(run) * count for run, count in runs.items()) // 2
    if requested_pieces == 0 or word_count == 0:
        return
    if requested_pieces is None and word_count < _MIN_WORDS_FOR_SUBWORDS:
        return
    singletons = sum(count == 1 for count in words.values())
    has_many_singletons = singletons > min_singleton_share * word_count
    spelling.uses_subwords = bool(words) and (requested_pieces is not None or has_many_singletons)
    if not (spelling.uses_subwords or runs):
        return
    from scfgjit.text.raw.subwords import WORD_START, learn_pieces

    training_counts = Counts(dict(runs.most_common(_MAX_SUBWORD_TYPES)))
    if spelling.uses_subwords:
        commonest = words.most_common(_MAX_SUBWORD_TYPES)
        training_counts.update({WORD_START + word: count for word, count in commonest})
        spelling.whole_words = "\n".join(sorted(words))
    piece_count = requested_pieces or _default_piece_count(word_count, spelling.is_unspaced)
    spelling.subword_scores = learn_pieces(training_counts, piece_count)


def _words_for_completing(counts: _WordCounts, caser: Caser) -> str:
    """Return `TextRecipe.target_words`, from the counts of the target's words.

    To save room, a word that occurs once is listed only if it would otherwise be taken for the
    stump of a commoner word.
    """
    words = Counts()
    for word, count in counts.everywhere.items():
        words[caser.fold(word)] += count
    listed: list[str] = []
    for word in sorted(words, reverse=True):  # A word comes after all those that start with it.
        if words[word] > 1 or (listed and listed[-1].startswith(word)):
            listed.append(word)
    return "\n".join(reversed(listed))


def _decide_first_capitals(votes: list[list[int]], target_has_capitals: bool) -> list[bool]:
    """Decide for each opening of a source sentence whether its translation starts with a capital.

    An opening is the case of the first word (SMALL, CAPITAL or CASELESS), plus FINISHED if the
    sentence ends in a stop. `votes[opening]` counts the translations that started [in lower case,
    with a capital].
    """
    capitals = []
    for opening, (small, capital) in enumerate(votes):
        # An opening that the text lacks borrows the votes of the others that end as it does. But an
        # unfinished sentence whose first word shows a case is left to follow its source.
        if small + capital == 0 and opening not in (SMALL, CAPITAL):
            same_ending = votes[FINISHED:] if opening >= FINISHED else votes[:FINISHED]
            small, capital = map(sum, zip(*same_ending))
        if small + capital > 0:
            capitals.append(capital > small)
        else:
            capitals.append(opening != SMALL and target_has_capitals)
    return capitals


def _count_raised_words(line: Line) -> tuple[int, int]:
    """Count the words with an unusual capital: (those that start a run of them, the others)."""
    runs, heading = raised_runs(line.tokens, line.cases, is_finished(line.tokens))
    return len(runs), sum(map(len, runs)) - len(runs) + len(heading)


def _learn_capitals(
    recipe: TextRecipe, languages: Sequence[str], pairs: Iterable[tuple[str, str]]
) -> None:
    """Set the recipe's `capitalises_by_opening` and `capital_transfer` from the pairs (step 4)."""
    source_language = Language(languages[0], recipe.source)
    target_language = Language(languages[1], recipe.target)
    target_caser = target_language.caser
    votes = [[0, 0] for _ in range(OPENING_COUNT)]
    # Source words with an unusual capital, and how many of them are matched by one in the target.
    # In each list, [0] counts the words that start a run of such words, and [1] the others.
    in_source = [0, 0]
    carried_over = [0, 0]
    for source_text, target_text in pairs:
        source = source_language.read(source_text)
        target = target_language.read(target_text)
        first = first_word(target.tokens)
        if first is not None:
            word = target.tokens[first].text
            has_case = word.swapcase() != word
            if has_case and target_caser.lower(word) not in target_caser.names:
                sentence = source.sentence(source.sentences[0])
                votes[opening_of(sentence, is_finished(sentence))][0 if word.islower() else 1] += 1
        source_raised = _count_raised_words(source)
        target_raised = _count_raised_words(target)
        for group in (0, 1):
            in_source[group] += source_raised[group]
            carried_over[group] += min(source_raised[group], target_raised[group])

    recipe.capitalises_by_opening = _decide_first_capitals(votes, recipe.target.has_capitals)
    if 2 * carried_over[0] <= in_source[0]:
        recipe.capital_transfer = 0  # "Save As" gives "guardar como"
    elif 2 * carried_over[1] <= in_source[1]:
        recipe.capital_transfer = 1  # it gives "Guardar como"
    else:
        recipe.capital_transfer = 2  # it gives "Guardar Como"


def relearn_first_capitals(
    recipe: TextRecipe, languages: Sequence[str], pairs: Iterable[tuple[str, str]]
) -> None:
    """Learn again, from pairs such as a dev set, which sentences start with a capital.

    Only `recipe.capitalises_by_opening` changes, which does not affect the model's tokens.
    """
    relearned = dataclasses.replace(recipe)
    _learn_capitals(relearned, languages, pairs)
    recipe.capitalises_by_opening = relearned.capitalises_by_opening


def _quotations(pairs: list[TagPair]) -> Iterator[tuple[str, str]]:
    """Yield the opening and the closing of each pair of quotation marks, in order."""
    for pair in pairs:
        if is_quote(pair.opening) and is_quote(pair.closing):
            yield pair.opening, pair.closing
        yield from _quotations(pair.children)


def _learn_quote_styles(
    recipe: TextRecipe, languages: Sequence[str], pairs: Iterable[tuple[str, str]]
) -> dict[str, list[str]]:
    """Return `TextRecipe.quote_styles`: how the target mostly renders each kind of quotation."""
    source_language = Language(languages[0], recipe.source)
    target_language = Language(languages[1], recipe.target)
    # By the source's opening mark, how often the target has each opening and closing.
    styles: dict[str, collections.Counter[tuple[str, str]]]
    styles = collections.defaultdict(collections.Counter)
    for source, target in pairs:
        if not _QUOTATION_MARK.search(target):
            continue
        in_source = list(_quotations(source_language.read(source).tag_pairs))
        in_target = list(_quotations(target_language.read(target).tag_pairs))
        styles[""].update(style for style in in_target if style[0].strip() not in SINGLE_QUOTES)
        if len(in_source) == len(in_target):
            for (opening, _), style in zip(in_source, in_target):
                styles[opening.strip()][style] += 1
    return {
        mark: list(style)
        for mark, counts in sorted(styles.items())
        for style, count in counts.most_common(1)
        if count >= _MIN_QUOTATIONS
    }


def learn_text_recipe(
    languages: Sequence[str],
    source: Sequence[str],
    target: Sequence[str],
    subwords: int | None,
    metric: str = "bleu",
) -> TextRecipe:
    """Learn the pipeline's recipe from the two sides of a corpus, and their language codes.

    `subwords` is the number of pieces for each side: 0 for none, or None to decide from the text
    and from the `metric` that the model will be tuned for.
    The caller must fill in the recipe's `source_punctuation`, which only the encoded corpus shows.
    """
    texts = [_sample(lines, _MAX_PAIRS_FOR_WORDS) for lines in (source, target)]
    small_samples = [
        [unicodedata.normalize("NFC", line) for line in _sample(lines, _MAX_PAIRS_FOR_STYLE)]
        for lines in texts
    ]
    spellings = list(map(_learn_script, languages, small_samples))
    singleton_shares = _SOURCE_SINGLETON_SHARE, _TARGET_SINGLETON_SHARES[metric]
    for side, (language, spelling) in enumerate(zip(languages, spellings)):
        counts = _learn_words(language, spelling, texts[side], texts[1 - side])
        _learn_subwords(language, spelling, counts, subwords, singleton_shares[side])
    recipe = TextRecipe(spellings[0], spellings[1])
    # Without a list of known words, every target word with a capital is a name, and stays whole.
    recipe.target.whole_words = ""
    if recipe.target.uses_subwords:
        recipe.target_words = _words_for_completing(counts, Caser(languages[1], recipe.target))
    _learn_capitals(recipe, languages, zip(*small_samples))
    recipe.quote_styles = _learn_quote_styles(recipe, languages, zip(*small_samples))
    return recipe
