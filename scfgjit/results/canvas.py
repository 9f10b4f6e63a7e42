"""A small SVG writer for the pictures of derivations and charts.

All text passes through `escaped`, so that no word of the input or the model can become markup.
"""

from __future__ import annotations

import html
import re
import unicodedata

FONT_SIZE = 14
TEXT_COLOUR = "#1c1c1c"
FAINT_COLOUR = "#6b6b6b"

_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_FIRST_EMOJI = "\U0001f000"
_FIRST_INDIC = "\u0900"  # the scripts from here on tend to have wide letters


def escaped(text: str) -> str:
    """Escape text for XML or HTML, and replace the characters that XML forbids."""
    return html.escape(_NOT_IN_XML.sub("\ufffd", text))


def _width_in_ems(character: str) -> float:
    category = unicodedata.category(character)
    if category in ("Mn", "Me", "Cf"):  # combining marks and format characters
        return 0.0
    if unicodedata.east_asian_width(character) in "WF":  # wide or full-width
        return 1.0 if character < _FIRST_EMOJI else 1.3
    if character in " .,:;!|'ijlftrI()[]" or category == "Mc":  # Mc: spacing combining marks
        return 0.38
    if character in "mwMW@%":
        return 0.95
    if character.isupper() or character > _FIRST_INDIC:
        return 0.72
    return 0.62


def text_width(text: str, font_size: float = FONT_SIZE) -> float:
    """Estimate the width of text in pixels. The guess is generous, as the viewer picks the font."""
    return font_size * sum(map(_width_in_ems, text))


def _format_attributes(attributes: dict[str, object]) -> str:
    """Return XML attributes, each after a space. An underscore in a name becomes a hyphen."""
    parts = []
    for name, value in attributes.items():
        text = f"{value:.1f}" if isinstance(value, float) else escaped(str(value))
        parts.append(f' {name.replace("_", "-")}="{text}"')
    return "".join(parts)


class Canvas:
    """Collects the elements of one picture. Keyword arguments become the elements' attributes."""

    def __init__(self) -> None:
        self._elements: list[str] = []

    def add(self, tag: str, tooltip: str = "", /, **attributes: object) -> None:
        """Add a shape, such as a `rect` or a `path`."""
        title = f"<title>{escaped(tooltip)}</title>" if tooltip else ""
        self._elements.append(f"<{tag}{_format_attributes(attributes)}>{title}</{tag}>")

    def line(
        self, x1: float, y1: float, x2: float, y2: float, colour: str, **attributes: object
    ) -> None:
        self.add("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, **attributes)

    def text(
        self, x: float, y: float, text: str, anchor: str = "middle", **attributes: object
    ) -> None:
        """Add a line of text, centred on `y`. `anchor` says if `x` is its start, middle or end."""
        attributes = {"x": x, "y": y, "dy": "0.35em", "text_anchor": anchor, **attributes}
        self._elements.append(f"<text{_format_attributes(attributes)}>{escaped(text)}</text>")

    def svg(self, width: float, height: float, title: str) -> str:
        """Return the whole picture on a white ground. `title` is for screen readers."""
        size = f'width="{width:.0f}" height="{height:.0f}"'
        view_box = f'viewBox="0 0 {width:.0f} {height:.0f}"'
        return "\n".join(
            [
                f'<svg xmlns="http://www.w3.org/2000/svg" {size} {view_box} '
                f'font-family="sans-serif" font-size="{FONT_SIZE}" fill="{TEXT_COLOUR}" role="img" '
                f'aria-label="{escaped(title)}">',
                f'<rect {size} fill="#fff"></rect>',
                *self._elements,
                "</svg>\n",
            ]
        )
