"""The bodies of our own routes. They check what comes in, and describe both ways in OpenAPI."""

from __future__ import annotations

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from scfgjit.serving.limits import LONGEST_TERM, MOST_LISTED, MOST_TERMS, WIDEST_BEAM

Term = Annotated[str, Field(max_length=LONGEST_TERM)]
Span = tuple[int, int]


class Search(BaseModel):
    model_config = ConfigDict(extra="forbid")

    source: str | None = Field(None, description="By default, the one that suits the text")
    target: str | None = None
    beam: int | None = Field(None, ge=1, le=WIDEST_BEAM, description="By default, the server's")
    glossary: dict[Term, Term] = Field({}, max_length=MOST_TERMS, description="Forced phrases")
    budget: float | None = Field(
        None, ge=0, allow_inf_nan=False, description="Seconds, after which a narrow search answers"
    )
    api_key: str | None = None


class Question(Search):
    text: str = Field(min_length=0)
    nbest: int | None = Field(None, ge=1, le=MOST_LISTED)
    distinct: bool = True
    confidences: bool = True
    pictures: bool = False


class Phrase(Search):
    text: str = Field(min_length=1, max_length=LONGEST_TERM)
    before: str = Field("", description="The text that leads up to it, with its last space")
    after: str = ""


class Node(BaseModel):
    label: str
    span: Span = Field(description="In source tokens")
    source: list[str]
    target: list[str]
    features: dict[str, float]
    children: list[Node]


class Translation(BaseModel):
    text: str
    score: float
    features: dict[str, float]
    derivation: Node
    alignment: list[Span] = Field(description="Pairs of a source and a target token")
    confidences: list[float] | None = Field(None, description="One for each word between spaces")


class Rule(BaseModel):
    label: str
    span: Span = Field(description="In source tokens")
    source: list[str]
    target: list[str]
    score: float = Field(description="Its own share, without the LM's")
    kind: str = Field(description="rule, glue, term, or unknown for a word that was copied")
    parent: int | None = Field(description="Its place among the rules")


class Pictures(BaseModel):
    derivation: str = Field(description="SVG")
    chart: str | None = Field(description="SVG, if the text was searched as one sentence")


class Answer(Translation):
    source: str
    target: str
    seconds: float
    narrowed: bool = Field(description="The budget ran out")
    warnings: list[str]
    source_tokens: list[Span] = Field(description="Where each stands, in code points")
    target_tokens: list[Span]
    rules: list[Rule] = Field(description="The derivation as a list, parents first")
    written_by: list[int] = Field(description="The rule of each target token")
    nbest: list[Translation] | None = None
    pictures: Pictures | None = None


class Way(BaseModel):
    text: str
    score: float = Field(description="0 for the best")


class Ways(BaseModel):
    ways: list[Way]
    narrowed: bool


class Offer(BaseModel):
    source: str
    target: str
    name: str
    raw: bool = Field(description="False if it takes and gives tokenised text")
    example: str


class Error(BaseModel):
    error: str
