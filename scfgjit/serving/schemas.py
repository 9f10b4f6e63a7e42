"""The JSON bodies of the `/v1` routes in `explaining.py`, as pydantic models.

Request bodies are validated against them. The names, docstrings and field descriptions of all the
models are published in `/openapi.json`, so a class here cannot be renamed freely.
"""

from __future__ import annotations

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from scfgjit.serving.limits import MAX_BEAM, MAX_NBEST, MAX_TERM_LENGTH, MAX_TERMS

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


class Node(BaseModel):
    """A rule in a derivation tree, with a child for each nonterminal on its right-hand side."""

    label: str
    span: Span = Field(description="The start and end of the source tokens that it covers")
    source: list[str]
    target: list[str]
    features: dict[str, float]
    children: list[Node]


class Translation(BaseModel):
    """One translation of a text, as `scfgjit decode --json` gives it."""

    text: str
    score: float
    features: dict[str, float]
    derivation: Node
    alignment: list[Link] = Field(description="Links, as indices of a source and a target token")
    confidences: list[float] | None = Field(None, description="One for each space-separated word")


class Rule(BaseModel):
    """A rule of the best derivation, as an entry of the answer's flat list `rules`."""

    label: str
    span: Span = Field(description="The start and end of the source tokens that it covers")
    source: list[str]
    target: list[str]
    score: float = Field(description="The weighted sum of the rule's features, without the LM")
    kind: str = Field(description="rule, glue, term (forced), or unknown (a copied word)")
    parent: int | None = Field(description="The index of its parent in `rules`; null for the root")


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


class Offer(BaseModel):
    """A language pair that the server has a model for."""

    source: str
    target: str
    name: str = Field(description="For display, such as German → English")
    raw: bool = Field(description="False if the model takes and gives tokenised text")
    example: str = Field(description="A text to try; it may be empty")


class Error(BaseModel):
    """The answer to a request that was refused."""

    error: str
