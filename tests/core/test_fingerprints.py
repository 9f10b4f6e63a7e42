"""Every entry has a file in the cache, whose name changes with all the source that it uses."""

import ast
import importlib
import importlib.util
import pkgutil
import re
import sys
import types
from pathlib import Path

import pytest

import scfgjit
from scfgjit.core.compiler import cache, fingerprints
from scfgjit.core.compiler.callees import Callee
from scfgjit.core.jit import entry
from scfgjit.core.structs import Struct

# All entries are made by one decorator, so they share the code of its wrapper.
ENTRY_CODE = entry(lambda: None).__code__


@pytest.fixture(scope="module")
def entries():
    """Every entry of the package, found by importing all its modules."""
    functions = set()
    for module_info in pkgutil.walk_packages(scfgjit.__path__, "scfgjit."):
        try:
            module = importlib.import_module(module_info.name)
        except ModuleNotFoundError as error:  # an optional dependency, such as FastAPI
            assert not error.name.startswith("scfgjit")
            continue
        for value in vars(module).values():
            if isinstance(value, types.FunctionType) and value.__code__ is ENTRY_CODE:
                functions.add(value)
    return functions


def test_every_entry_has_its_own_file_in_the_cache(entries):
    sources = [path.read_text("utf-8") for path in Path(scfgjit.__path__[0]).rglob("*.py")]
    decorator_count = len(re.findall(r"^ *@entry$", "\n".join(sources), re.MULTILINE))
    assert len(entries) == decorator_count > 0
    files = {name: cache.kernel_file(name) for name in map(cache.entry_name, entries)}
    assert [name for name, path in files.items() if path is None] == []
    assert len(set(files.values())) == len(entries)


def executed_imports(node):
    """Yield the import statements that run when a module is imported, however indented."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node
    is_for_types = isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)
    if not is_for_types and not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        for child in ast.iter_child_nodes(node):
            yield from executed_imports(child)


def modules_used_by(module):
    """The modules of the package that give `module` a global name, by its syntax and its values."""
    names = set()
    for statement in executed_imports(ast.parse(Path(module.__file__).read_text("utf-8"))):
        if isinstance(statement, ast.Import):
            names.update(alias.name for alias in statement.names)
        else:  # the only way to tell where a constant comes from
            origin = "." * statement.level + (statement.module or "")
            names.add(importlib.util.resolve_name(origin, module.__package__))
    for value in vars(module).values():
        if isinstance(value, types.ModuleType):
            if value.__name__.rpartition(".")[0] != module.__name__:  # Python adds submodules
                names.add(value.__name__)
        elif isinstance(value, Callee) or (isinstance(value, type) and issubclass(value, Struct)):
            names.add(value.__module__)
    return {name for name in names if name.partition(".")[0] == "scfgjit"}


def test_a_fingerprint_covers_the_kernels_structs_and_constants_that_are_imported(entries):
    modules = {function.__module__ for function in entries}
    covered = {module: set(fingerprints.covered_modules(module)) for module in modules}
    used = {name: modules_used_by(sys.modules[name]) for name in set().union(*covered.values())}
    for module in modules:
        assert "scfgjit.core.jit" in used[module]
        for name in covered[module]:
            assert used[name] <= covered[module], f"{name} has an import that is not followed"


def forget_sources():
    """Make the next fingerprint read the source files again, as a new process would."""
    fingerprints._read_source.cache_clear()  # noqa: SLF001
    fingerprints._direct_imports.cache_clear()  # noqa: SLF001
    fingerprints.fingerprint.cache_clear()


@pytest.fixture
def package(tmp_path, monkeypatch):
    """The folder of a small stand-in for the package, whose source gets fingerprinted."""
    sources = {
        "__init__.py": "",
        "top.py": "",
        "a/__init__.py": "",
        "a/sibling.py": "",
        "b/__init__.py": "from scfgjit.b.hidden import LIMIT\n",
        "b/hidden.py": "",
        "c/__init__.py": "",
        "c/one.py": "",
        "c/two.py": "",
        "c/user.py": "from scfgjit.top import LIMIT\nfrom scfgjit.a.main import step\n",
    }
    for name, text in sources.items():
        path = tmp_path / "scfgjit" / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    monkeypatch.setattr(fingerprints, "_PACKAGE_PARENT", tmp_path)
    forget_sources()
    yield tmp_path / "scfgjit"
    forget_sources()


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from scfgjit.c.one import two", "c.one"),
        ("from scfgjit.c import one", "c c.one"),
        ("from scfgjit.c import one as two", "c c.one"),
        ("from scfgjit.c import one  # not two", "c c.one"),
        ("from scfgjit.c import (\n    one,  # (first)\n    two as other,\n)", "c c.one c.two"),
        ("from scfgjit.c import one, \\\n    two", "c c.one c.two"),
        ("from scfgjit.c.one import *", "c.one"),
        ("from scfgjit import top", "scfgjit top"),
        ("from scfgjit.b import LIMIT", "b b.hidden"),
        ("from scfgjit.c.user import step", "c.user top"),
        ("import os, scfgjit.c.one as two", "scfgjit c c.one"),
        ("from . import sibling\nfrom ..c.two import step", "a a.sibling c.two"),
        ("import scfgjitter\nfrom scfgjitter import top", ""),
        ("def later():\n    from scfgjit.c import one", ""),
    ],
)
def test_every_form_of_import_is_followed(package, source, expected, newline):
    (package / "a/main.py").write_text(f"{source}\nx = 1\n", newline=newline)
    main, *others = fingerprints.covered_modules("scfgjit.a.main")
    assert main == "scfgjit.a.main"
    assert sorted(name.removeprefix("scfgjit.") for name in others) == sorted(expected.split())


@pytest.mark.parametrize(("edited", "matters"), [("top.py", True), ("c/two.py", False)])
def test_an_edit_renames_only_the_files_that_depend_on_it(package, edited, matters):
    (package / "a/main.py").write_text("from scfgjit.c import user\n")
    before = fingerprints.fingerprint("scfgjit.a.main")
    (package / edited).write_text("LIMIT = 2\n")
    forget_sources()
    assert (fingerprints.fingerprint("scfgjit.a.main") != before) == matters


def test_an_entry_that_cannot_be_cached_gets_one_warning(package, caplog):
    (package / "a/main.py").write_text("from scfgjit.c.absent import step\n")
    assert cache.kernel_file("scfgjit.a.main.first") is None
    assert cache.kernel_file("scfgjit.a.main.second") is None
    (warning,) = caplog.messages
    assert "absent.py, so every run compiles" in warning
