"""Reads an app's messages with the module for their kind, which is imported only when needed."""

from __future__ import annotations

import importlib

from scfgjit.formats.io.files import PathLike
from scfgjit.formats.resources.messages import Resource

# The kind of file that each suffix stands for.
RESOURCE_KINDS = {
    **dict.fromkeys([".json", ".arb"], "JSON"),
    **dict.fromkeys([".yaml", ".yml"], "YAML"),
    ".properties": "Java properties",
    ".xml": "Android strings",
}
_READERS = {
    "JSON": ("json_files", "read_json"),
    "YAML": ("yaml_files", "read_yaml"),
    "Java properties": ("properties", "read_properties"),
    "Android strings": ("android", "read_android"),
}


def read_resource(path: PathLike, text: str, kind: str) -> Resource:
    """Return the messages in `text`, the content of a file of this kind."""
    module, function = _READERS[kind]
    reader = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    return Resource(*reader(path, text))
