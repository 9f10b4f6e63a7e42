"""What the import contracts in pyproject.toml cannot say."""

import ast
import graphlib

from tests.helpers import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in ROOT.glob("scfgjit/**/*.py")
}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("scfgjit"):
            yield from ((node.module, alias.name) for alias in node.names)


def test_no_modules_import_each_other_in_a_circle():
    needs = {
        name: {
            f"{home}.{own}" if f"{home}.{own}" in SOURCES else home for home, own in imports(tree)
        }
        for name, tree in SOURCES.items()
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) >= SOURCES.keys()


def test_no_module_imports_an_underscore_name():
    names = {own for tree in SOURCES.values() for _, own in imports(tree)}
    assert {name for name in names if name.startswith("_")} == {"__version__"}
