"""The reference for the Python interface is complete and current."""

import ast
from importlib import import_module

import pytest

from docs.write_reference import PACKAGES, PAGE, members, page, public_names


def test_the_page_is_current():
    assert PAGE.read_text("utf-8") == page(), "run: python docs/write_reference.py"


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_and_method_has_a_docstring(package):
    names = public_names(package)
    assert [one.name for one in names] == import_module(package).__all__
    bare = [one.name for one in names if not one.doc]
    for owner in (one for one in names if isinstance(one.node, ast.ClassDef)):
        methods = [one for one in members(owner) if isinstance(one.node, ast.FunctionDef) and one.name != "__init__"]
        bare += [f"{owner.name}.{one.name}" for one in methods if not one.doc]
    assert not bare


@pytest.mark.parametrize("package", PACKAGES)
def test_every_field_that_python_knows_is_listed(package):
    for one in public_names(package):
        value = getattr(import_module(package), one.name)
        fields = getattr(value, "model_fields", None) or getattr(value, "__dataclass_fields__", {})
        if public := {name for name in fields if not name.startswith("_")}:
            assert public <= {member.name for member in members(one)}, one.name
