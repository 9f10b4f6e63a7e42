"""The JSON bodies of the `/v1` routes, as pydantic models.

Request bodies are validated against them. The names, docstrings and field descriptions of all the
models are published in `/openapi.json`, so a class here cannot be renamed freely.
"""

from __future__ import annotations

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from scfgjit.serving.limits import MAX_BEAM, MAX_LISTED_PAIRS, MAX_NBEST, MAX_TERM_LENGTH, MAX_TERMS

TermText = Annotated[str, Field(max_length=MAX_TERM_LENGTH)]  # either side of a glossary entry
Span = tuple[int, int]  # start and end, with the end excluded
Link = tuple[int, int]  # a source token and a target token


class Search(BaseModel):
    """The options that every request for a translation may have."""

    model_config = ConfigDict(extra="forbid")

    source: str | None = Field(None, description="A language code; by default it is detected")
    target: str | None = Field(None, description="A language code")
    beam: int | None = Field(None, ge=1, le=MAX_BEAM, description="By default, the server's beam")
    glossary: dict[TermText, TermText] = Field(
        {}, max_length=MAX_TERMS, description="Source phrases, each with its forced translation"
    )
    corrections: dict[TermText, TermText] = Field(
        {}, max_length=MAX_TERMS, description="Like `glossary`, but capitals follow the sentence"
    )
    budget: float | None = Field(
        None,
        ge=0,
        allow_inf_nan=False,
        description="Seconds after which the search is stopped and redone with a narrow beam",
    )
    api_key: str | None = None


class Question(Search):
    """A request to `/v1/translate`: a text, and what the answer should include."""

    text: str = Field(min_length=0)
    nbest: int | None = Field(None, ge=1, le=MAX_NBEST, description="The size of a k-best list")
    distinct: bool = Field(True, description="Whether the k-best list leaves out repeated texts")
    confidences: bool = True
    pictures: bool = Field(False, description="Whether to draw the derivation and the chart")


class Phrase(Search):
    """A request to `/v1/ways`: a source phrase, with the text on either side of it."""

    text: str = Field(min_length=1, max_length=MAX_TERM_LENGTH)
    before: str = Field("", description="The text before the phrase, with any space between them")
    after: str = Field("", description="The text after the phrase, with any space between them")


class Beginning(Search):
    """A request to `/v1/complete`: a text, and the start of its translation."""

    text: str
    prefix: str = Field(description="Unless it ends in a space, its last word may be half-typed")


class ModelChoice(BaseModel):
    """The fields that every request may have that needs a model but no search."""

    model_config = ConfigDict(extra="forbid")

    source: str | None = Field(None, description="A language code; needed if several models fit")
    target: str | None = Field(None, description="A language code")
    api_key: str | None = None


class Correction(BaseModel):
    """A text with its approved translation."""

    model_config = ConfigDict(extra="forbid")

    text: str
    translation: str | None = Field(None, description="Only `/v1/forget` can do without it")
    context: str | None = Field(
        None, description="The `msgctxt` of the PO entries that should prefer it"
    )


class Lesson(ModelChoice):
    """A request to `/v1/learn` or `/v1/forget`."""

    pairs: list[Correction]


class Proposal(ModelChoice):
    """A request to `/v1/check`."""

    corrections: dict[str, str] = Field(max_length=MAX_TERMS)


class Listing(ModelChoice):
    """A request to `/v1/learned`."""

    offset: int = Field(0, ge=0, description="How many of the latest pairs to pass over")
    limit: int = Field(100, ge=1, le=MAX_LISTED_PAIRS)


class Lookup(ModelChoice):
    """A request to `/v1/matches` or `/v1/sentences`."""

    text: str = Field(min_length=0)


class Pair(BaseModel):
    """A pair of a translation memory."""

    source: str
    target: str
    context: str
    file: str = Field(description="Empty if the pair was taught without a file")
    line: int
    learned: bool = Field(description="False for a pair of training")
    percent: int | None = Field(None, description="How alike its source is to the text")


class Pairs(BaseModel):
    """The answer of `/v1/learned` and `/v1/matches`."""

    pairs: list[Pair]
    total: int


class Count(BaseModel):
    """The answer of `/v1/learn` and `/v1/forget`."""

    pairs: int = Field(description="How many pairs were added or removed")


class Node(BaseModel):
    """A rule in a derivation tree, with a child for each nonterminal on its right-hand side."""

    label: str
    span: Span = Field(description="The start and end of the source tokens that it covers")
    source: list[str]
    target: list[str]
    features: dict[str, float]
    pair: Pair | None = Field(None, description="A pair that the rule came from")
    children: list[Node]


class Translation(BaseModel):
    """One translation of a text, as `scfgjit decode --json` gives it."""

    text: str
    score: float
    features: dict[str, float]
    derivation: Node
    alignment: list[Link] = Field(description="Links, as indices of a source and a target token")
    confidences: list[float] | None = Field(None, description="One for each space-separated word")
    confidence: float | None = Field(None, description="Their mean, weighted by length")


class Rule(BaseModel):
    """A rule of the best derivation, as an entry of the answer's flat list `rules`."""

    label: str
    span: Span = Field(description="The start and end of the source tokens that it covers")
    source: list[str]
    target: list[str]
    score: float = Field(description="The weighted sum of the rule's features, without the LM")
    kind: str = Field(
        description="rule, glue, term (forced), approved (by the memory) or unknown (a copied word)"
    )
    parent: int | None = Field(description="The index of its parent in `rules`; null for the root")
    pair: Pair | None = Field(None, description="A pair that the rule came from")


class Pictures(BaseModel):
    """Drawings of the best derivation and of the chart that the search filled."""

    derivation: str = Field(description="SVG")
    chart: str | None = Field(description="SVG, if the text was searched as one sentence")


class Answer(Translation):
    """The answer of `/v1/translate`: the best translation, and where each token comes from."""

    source: str = Field(description="The code of the model's source language")
    target: str = Field(description="The code of the model's target language")
    seconds: float
    narrowed: bool = Field(description="Whether the budget ran out, so that the beam was narrowed")
    warnings: list[str]
    source_tokens: list[Span] = Field(description="Each token's span in the input, in code points")
    target_tokens: list[Span] = Field(description="Each token's span in `text`, in code points")
    rules: list[Rule] = Field(description="The derivation as a list, parents first")
    written_by: list[int] = Field(description="Per target token, the index of its rule in `rules`")
    matches: list[Pair] | None = Field(None, description="The closest pairs of the memory")
    nbest: list[Translation] | None = None
    pictures: Pictures | None = None


class Way(BaseModel):
    """One way to translate a phrase."""

    text: str
    score: float = Field(description="The model score in context, less that of the best way")


class Ways(BaseModel):
    """The answer of `/v1/ways`: the translations of a phrase, best first."""

    ways: list[Way]
    narrowed: bool = Field(description="Whether the budget ran out, so that the beam was narrowed")


class Completion(BaseModel):
    """The answer of `/v1/complete`."""

    text: str = Field(description="The prefix, and then the rest that the model proposes")
    narrowed: bool = Field(description="Whether the budget ran out, so that the beam was narrowed")


class Sentence(BaseModel):
    """A sentence to review."""

    before: str = Field(description="The white space before it")
    text: str


class Sentences(BaseModel):
    """The answer of `/v1/sentences` and `/v1/document/sentences`."""

    sentences: list[Sentence]


class Refusals(BaseModel):
    """The answer of `/v1/check`."""

    reasons: dict[str, str] = Field(description="By phrase, why its correction cannot be used")


class Offer(BaseModel):
    """A language pair that the server has a model for."""

    source: str
    target: str
    name: str = Field(description="For display, such as German → English")
    raw: bool = Field(description="False if the model takes and gives tokenised text")
    example: str = Field(description="A text to try; it may be empty")
    learns: bool = Field(description="Whether trusted clients can teach this model")
    directions: tuple[str, str] = Field(description="Of the two languages: ltr, rtl or auto")


class Server(BaseModel):
    """The answer of `/v1/server`: all that a user interface has to follow."""

    instance: str = Field(description="It changes whenever the server is started")
    needs_key: bool
    char_limit: int
    file_limit: int = Field(description="In bytes")
    suffixes: list[str] = Field(description="Of the files that it translates")
    models: list[Offer]


class Error(BaseModel):
    """The answer to a request that was refused."""

    error: str
