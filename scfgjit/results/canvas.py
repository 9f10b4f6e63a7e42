"""SVG elements. All text passes through `escaped`, so that none of it can become markup."""

from __future__ import annotations

import html
import re
import unicodedata

FONT_SIZE = 14
INK, FAINT = "#1c1c1c", "#6b6b6b"

_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def escaped(text: str) -> str:
    return html.escape(_NOT_IN_XML.sub("\ufffd", text))


def _ems(character: str) -> float:
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0.0
    if unicodedata.east_asian_width(character) in "WF":
        return 1.0 if character < "\U0001f000" else 1.3
    if character in " .,:;!|'ijlftrI()[]" or unicodedata.category(character) == "Mc":
        return 0.38
    return (
        0.95
        if character in "mwMW@%"
        else 0.72
        if character.isupper() or character > "\u0900"
        else 0.62
    )


def width_of(text: str, size: float = FONT_SIZE) -> float:
    """A generous guess: the viewer chooses the font."""
    return size * sum(map(_ems, text))


def _attributes(values: dict[str, object]) -> str:
    shown = {
        name: f"{v:.1f}" if isinstance(v, float) else escaped(str(v)) for name, v in values.items()
    }
    return "".join(f' {name.replace("_", "-")}="{value}"' for name, value in shown.items())


class Canvas:
    def __init__(self) -> None:
        self._elements: list[str] = []

    def add(self, kind: str, tip: str = "", /, **values: object) -> None:
        title = f"<title>{escaped(tip)}</title>" if tip else ""
        self._elements.append(f"<{kind}{_attributes(values)}>{title}</{kind}>")

    def line(
        self, x1: float, y1: float, x2: float, y2: float, colour: str, **values: object
    ) -> None:
        self.add("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, **values)

    def text(self, x: float, y: float, text: str, anchor: str = "middle", **values: object) -> None:
        """`y` is the middle of the line."""
        attributes = _attributes({"x": x, "y": y, "dy": "0.35em", "text_anchor": anchor, **values})
        self._elements.append(f"<text{attributes}>{escaped(text)}</text>")

    def svg(self, width: float, height: float, title: str) -> str:
        size = f'width="{width:.0f}" height="{height:.0f}"'
        box = f'viewBox="0 0 {width:.0f} {height:.0f}"'
        return "\n".join(
            [
                f'<svg xmlns="http://www.w3.org/2000/svg" {size} {box} '
                f'font-family="sans-serif" font-size="{FONT_SIZE}" fill="{INK}" role="img" '
                f'aria-label="{escaped(title)}">',
                f'<rect {size} fill="#fff"></rect>',
                *self._elements,
                "</svg>\n",
            ]
        )
