"""The schema covers all that a model holds, fixes the file format, and tells newer files apart."""

import dataclasses
import functools
import json
import operator

import numpy as np
import pytest

import scfgjit
from scfgjit.core.recipe import GLUES, METRICS, TOOLS, Recipe, Role, TextRecipe
from scfgjit.core.structs import Struct, vector
from scfgjit.formats.archive import read_archive, write_archive
from scfgjit.model import schema
from scfgjit.model.digests import model_digest
from scfgjit.model.schema_types import (
    BOOLEAN,
    REQUIRED,
    STRING,
    Key,
    ListOf,
    MapOf,
    Nullable,
    Object,
    OneOf,
    field_type,
)
from scfgjit.model.storage import open_model, save_model
from tests.helpers import ROOT, refusal

STORED = ROOT / "tests" / "stored"
RELEASED_FILE = STORED / "version-3.scfgjit"  # has every key and array of format version 3
OBJECTS = {name: value for name, value in vars(schema).items() if isinstance(value, Object)}
NEWER = "made by a newer version of scfgjit; upgrade"


def leaf_types(python_class, whole=(), prefix=""):
    """The type of each field under a class, by dotted path. Paths in `whole` are not entered."""
    if issubclass(python_class, Struct):
        names = list(python_class.layout)
    else:
        names = [field.name for field in dataclasses.fields(python_class)]
    leaves = {}
    for name in names:
        kind = field_type(python_class, name)
        is_struct = isinstance(kind, type) and issubclass(kind, Struct)
        is_nested = is_struct or dataclasses.is_dataclass(kind)
        if is_nested and prefix + name not in whole:
            leaves |= leaf_types(kind, whole, f"{prefix}{name}.")
        else:
            leaves[prefix + name] = kind
    return leaves


def python_type(json_type):
    """The annotation that a field of this JSON type must have."""
    match json_type:
        case Object():
            return json_type.python_class
        case OneOf():
            return json_type.convert
        case Nullable():
            return python_type(json_type.inner) | None
        case ListOf():
            return list[python_type(json_type.element)]
        case MapOf():
            return dict[str, python_type(json_type.element)]
    return json_type.python_type


@pytest.mark.parametrize("name", OBJECTS)
def test_each_field_of_the_recipe_has_one_row_of_its_type(name):
    keys = OBJECTS[name].keys
    in_schema = {key.attribute: python_type(key.json_type) for key in keys}
    assert in_schema == leaf_types(OBJECTS[name].python_class, whole=in_schema)
    assert len(in_schema) == len({key.name for key in keys}) == len(keys)


def test_each_field_of_the_stored_structs_has_one_row_of_its_type():
    in_memory = {}
    for part, python_class in schema.MODEL_PARTS.items():
        in_memory |= leaf_types(python_class, prefix=f"{part}.")
    in_schema = {array.attribute: array.dtype() for array in schema.ARRAYS}
    in_schema |= {number.attribute: int for number in schema.NUMBERS}
    assert {path: repr(kind) for path, kind in in_schema.items()} == {
        path: repr(kind) for path, kind in in_memory.items()
    }
    rows = [*schema.ARRAYS, *schema.NUMBERS]
    assert len(in_schema) == len({row.name for row in rows}) == len(rows)


def test_records_have_no_padding_that_their_stored_type_would_hide():
    records = [array for array in schema.ARRAYS if not isinstance(array.element, str)]
    assert records
    for array in records:
        assert array.dtype().itemsize == sum(np.dtype(c.dtype).itemsize for c in array.element)


def test_the_schema_has_every_choice_that_the_code_offers():
    for one_of, choices in [
        (schema.ROLE, Role),
        (schema.TOOL, TOOLS),
        (schema.GLUE, GLUES),
        (schema.METRIC, METRICS),
    ]:
        assert set(one_of.values) == set(choices)
    with pytest.raises(ValueError, match="the schema lacks the value 'marian'"):
        schema.RECIPE.to_json(Recipe("marian"))


@dataclasses.dataclass
class Marks:
    before: str = ""
    is_shown: bool = False


@dataclasses.dataclass
class Grouped:
    name: str
    marks: Marks


class Flat(Struct):
    values = vector(np.int32)
    size: int


def test_flat_keys_can_map_to_nested_attributes():
    grouped = Object(
        Grouped,
        Key("mark_before", STRING, "marks.before"),
        Key("tool", STRING, "name"),
        Key("shown", BOOLEAN, "marks.is_shown", default=True),
    )
    value = grouped.from_json({"tool": "cdec", "mark_before": "UNK"}, "recipe")
    assert value == Grouped("cdec", Marks("UNK", True))
    written = json.dumps(grouped.to_json(value))
    assert written == '{"mark_before": "UNK", "tool": "cdec", "shown": true}'
    assert list(leaf_types(Grouped)) == ["name", "marks.before", "marks.is_shown"]
    assert leaf_types(Flat) == {"values": np.int32, "size": int}


def test_absent_keys_get_fresh_defaults():
    first, second = (schema.RECIPE.from_json({"tool": "cdec"}, "recipe") for _ in range(2))
    assert first == second == Recipe("cdec") and first.weights is not second.weights
    assert schema.TEXT_RECIPE.from_json({}, "text") == TextRecipe()


def test_a_released_file_is_saved_again_byte_for_byte(tmp_path):
    save_model(open_model(RELEASED_FILE), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == RELEASED_FILE.read_bytes()


def assert_contains(new, old):
    """JSON data `new` equals `old`, except that its objects may have more keys."""
    if isinstance(old, dict):
        for key in old:
            assert_contains(new[key], old[key])
    elif isinstance(old, list):
        for new_element, old_element in zip(new, old, strict=True):
            assert_contains(new_element, old_element)
    else:
        assert new == old


@pytest.mark.parametrize(
    "name", ["version-2", "version-2-quantised", "version-2-early", "version-2-raw"]
)
def test_a_file_of_version_2_loses_nothing(name, tmp_path):
    save_model(open_model(STORED / f"{name}.scfgjit"), tmp_path / "again")
    old, new = read_archive(STORED / f"{name}.scfgjit"), read_archive(tmp_path / "again")
    assert_contains(new.header, old.header)
    assert old.header["recipe"].keys() < new.header["recipe"].keys()
    for array, data in old.arrays.items():
        assert np.array_equal(new.arrays[array], data), array


@pytest.mark.parametrize("name", ["version-1", "version-1-raw"])
def test_a_file_of_version_1_keeps_its_recipe(name):
    path = STORED / f"{name}.scfgjit"
    recipe = schema.RECIPE.to_json(open_model(path).recipe)
    assert_contains(recipe, read_archive(path).header["recipe"])


def with_header_value(tmp_path, keys, value):
    """A copy of the released file with one value of the header set, or deleted by REQUIRED."""
    archive = read_archive(RELEASED_FILE)
    parent = functools.reduce(operator.getitem, keys[:-1], archive.header)
    if value is REQUIRED:
        del parent[keys[-1]]
    else:
        parent[keys[-1]] = value
    write_archive(tmp_path / "changed", archive.header, archive.arrays)
    return tmp_path / "changed"


@pytest.mark.parametrize(
    ("keys", "value", "evidence"),
    [
        (["recipe", "colour"], 1, "recipe field 'colour'"),
        (["recipe", "two\nlines"], 1, r"recipe field 'two\nlines'"),
        (["recipe", "tables", 1, "weight"], 1, "recipe.tables field 'weight'"),
        (["recipe", "text", "source", "script"], "", "recipe.text.source field 'script'"),
        (["recipe", "tables", 0, "role"], "memory", "recipe.tables.role value 'memory'"),
        (["recipe", "penalties", 0, "unit"], "gaps", "recipe.penalties.unit value 'gaps'"),
        (["recipe", "limits", "glue"], "btg", "recipe.limits.glue value 'btg'"),
        (["recipe", "metric"], "ter", "recipe.metric value 'ter'"),
        (["numbers", "lms.depth"], 2, "number 'lms.depth'"),
        (["signature"], "", "header key 'signature'"),
    ],
)
def test_unknown_content_is_blamed_on_a_newer_version(tmp_path, keys, value, evidence):
    message = refusal(scfgjit.load, with_header_value(tmp_path, keys, value))
    assert NEWER in message and evidence in message and "damaged" not in message


def test_an_unknown_array_is_not_dropped(tmp_path):
    archive = read_archive(RELEASED_FILE)
    archive.header["types"]["reordering"] = "<f4"
    arrays = archive.arrays | {"reordering": np.ones(3, np.float32)}
    write_archive(tmp_path / "newer", archive.header, arrays)
    message = refusal(scfgjit.load, tmp_path / "newer")
    assert NEWER in message and "array 'reordering'" in message


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (["recipe"], REQUIRED),
        (["recipe", "tool"], REQUIRED),
        (["recipe", "tool"], 3),
        (["recipe", "tables"], {}),
        (["recipe", "tables", 0, "size"], 1),
        (["recipe", "lms"], []),
        (["recipe", "weights", "Glue"], float("nan")),
        (["numbers", "lms.count"], REQUIRED),
        (["numbers", "lms.count"], "one"),
        (["types", "lms.unigrams"], "<u4"),
    ],
)
def test_missing_or_mistyped_content_is_damage(tmp_path, keys, value):
    assert "damaged" in refusal(scfgjit.load, with_header_value(tmp_path, keys, value))


def test_a_digest_follows_the_stored_values_and_no_name_in_memory(monkeypatch):
    model = open_model(RELEASED_FILE)
    expected = model_digest(model)
    assert (
        model_digest(model.with_weights_and_limits({"Glue": 7.0}, model.recipe.limits)) != expected
    )
    assert model_digest(open_model(STORED / "version-2.scfgjit")) != model_digest(
        open_model(STORED / "version-2-quantised.scfgjit")
    )

    nested = dataclasses.make_dataclass("Nested", ["group"])
    keys = [key._replace(attribute=f"group.{key.attribute}") for key in schema.RECIPE.keys]
    monkeypatch.setattr(schema, "RECIPE", Object(nested, *keys))
    assert model_digest(dataclasses.replace(model, recipe=nested(model.recipe))) == expected
