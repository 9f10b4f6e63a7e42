"""Reads an app's messages with the module for their kind, which is imported only when needed."""

from __future__ import annotations

from scfgjit.formats.io.files import PathLike
from scfgjit.formats.resources.messages import Resource

# The kind of file that each suffix stands for.
RESOURCE_KINDS = {
    **dict.fromkeys([".json", ".arb"], "JSON"),
    **dict.fromkeys([".yaml", ".yml"], "YAML"),
    ".properties": "Java properties",
    ".xml": "Android strings",
}


def read_resource(path: PathLike, text: str, kind: str) -> Resource:
    """Return the messages in `text`, the content of a file of this kind."""
    if kind == "JSON":
        from scfgjit.formats.resources.json_files import read_json

        return read_json(path, text)
    if kind == "YAML":
        from scfgjit.formats.resources.yaml_files import read_yaml

        return read_yaml(path, text)
    if kind == "Java properties":
        from scfgjit.formats.resources.properties import read_properties

        return read_properties(path, text)
    from scfgjit.formats.resources.android import read_android

    return read_android(path, text)
