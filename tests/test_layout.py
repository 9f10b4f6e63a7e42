"""Rules for the layout of the code that the import contracts in pyproject.toml cannot express."""

import ast
import collections
import functools
import graphlib

import pytest

from tests.helpers import ROOT

MAX_FILES_PER_FOLDER = 20


@functools.cache
def modules_in(folder):
    """Return the syntax tree of each module under a top-level folder, by its dotted name."""
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
        for path in ROOT.glob(f"{folder}/**/*.py")
    }
    assert modules
    return modules


def imports_from(package, tree):
    """Yield (module, name) for each import from a package. The name is "" for `import module`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            imports = [(node.module, alias.name) for alias in node.names]
        elif isinstance(node, ast.Import):
            imports = [(alias.name, "") for alias in node.names]
        else:
            continue
        yield from ((module, name) for module, name in imports if module.split(".")[0] == package)


def identifiers(tree):
    """Yield (line, name) for each variable, argument, attribute, function, class and alias."""
    for node in ast.walk(tree):
        for field in ("id", "arg", "attr", "name", "asname"):
            if isinstance(name := getattr(node, field, None), str):
                yield node.lineno, name


def test_no_modules_import_each_other_in_a_circle():
    modules = modules_in("scfgjit")
    needs = {
        importer: {
            f"{module}.{name}" if f"{module}.{name}" in modules else module
            for module, name in imports_from("scfgjit", tree)
        }
        for importer, tree in modules.items()
    }
    graphlib.TopologicalSorter(needs).prepare()  # raises CycleError


def test_no_module_imports_an_underscore_name():
    trees = modules_in("scfgjit").values()
    names = {name for tree in trees for _, name in imports_from("scfgjit", tree)}
    assert {name for name in names if name.startswith("_")} == {"__version__"}


def test_no_folder_of_the_package_is_crowded():
    counts = collections.Counter(name.rpartition(".")[0] for name in modules_in("scfgjit"))
    crowded = {folder for folder, count in counts.items() if count > MAX_FILES_PER_FOLDER}
    assert crowded <= {"scfgjit.cli"}  # it has a file for each command


@pytest.mark.parametrize(("folder", "other"), [("bench", "tests"), ("tests", "bench")])
def test_benchmarks_and_tests_do_not_import_each_other(folder, other):
    importers = [
        name for name, tree in modules_in(folder).items() if any(imports_from(other, tree))
    ]
    assert importers == []


@pytest.mark.parametrize("folder", ["scfgjit", "tests", "bench"])
def test_nothing_is_named_own(folder):
    """That name says nothing about what a thing holds."""
    places = [
        f"{module}:{line}"
        for module, tree in modules_in(folder).items()
        for line, name in identifiers(tree)
        if name.strip("_") == "own"
    ]
    assert places == []
