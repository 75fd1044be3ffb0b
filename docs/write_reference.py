"""Write docs/reference/python.md from the packages' docstrings: python docs/write_reference.py

It reads the source instead of importing it, so the page does not depend on the versions of Python or of pydantic.
"""

import ast
import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/reference/python.md"
CLIENT = "echodrive_client"
PACKAGES = ("pulses", "drivers", "service", CLIENT)
_SECTIONS = ("Args", "Attributes", "Returns", "Yields", "Raises")
_ALIASES = ("Literal[", "Callable[", "Annotated[", "NDArray[", "Union[", "Dict[")

_OPENING = """\
# The Python interface

This page lists every public name of the four packages, with its arguments and fields. Import each name from its
package, as in `from pulses import Hahn`. The modules inside the packages are not public, and may change. For a worked
example, start with [`pulses` in a notebook](../tutorials/notebook.md). The [glossary](glossary.md) explains the words.

A name carries its unit: `_s` is seconds, `_hz` is an ordinary frequency, `_per_s` is a rate and `_deg` is degrees.

`python docs/write_reference.py` writes this page from the docstrings, so make any change in the source.
"""


@dataclass(frozen=True)
class Definition:
    """A class, a function or an assignment, with the module that holds it and its docstring."""

    name: str
    module: str
    node: ast.stmt
    doc: str


def public_names(package: str) -> list[Definition]:
    """The definition of every name in the package's `__all__`."""
    return [_find(package, name) for name in ast.literal_eval(_find(package, "__all__").node.value)]


def members(owner: Definition) -> list[Definition]:
    """A class's constructor and its public fields, properties and methods, inherited ones first."""
    found = {}
    for base in owner.node.bases:
        if parent := _find(owner.module, ast.unparse(base).split("[")[0]):
            found |= {member.name: member for member in members(parent)}
    for member in _definitions(owner.module, owner.node.body):
        is_own = "ClassVar" not in ast.unparse(getattr(member.node, "annotation", ast.Pass()))
        if member.name == "__init__" or (is_own and not member.name.startswith(("_", "model_config"))):
            inherited = found.get(member.name)
            found[member.name] = (
                inherited if inherited and inherited.doc and not member.doc and _is_method(member) else member
            )
    return list(found.values())


def page() -> str:
    """The whole page, as Markdown."""
    public = {package: public_names(package) for package in PACKAGES}
    listed = [one for names in public.values() for one in names]
    parts = [_OPENING]
    for package, names in public.items():
        summary = ast.get_docstring(_module(package)).split("\n\n")[0]
        links = ", ".join(f"[`{one.name}`](#{_anchor(one)})" for one in names)
        parts += [f"## Package {package}\n\n{summary}\n\n{links}\n", *map(_entry, names)]
    parts.append(
        "## Types of fields and results\n\nYou meet these inside the values above, and need not import them.\n"
    )
    return "\n".join([*parts, *map(_entry, _reachable(listed))])


@cache
def _module(name: str) -> ast.Module:
    path = ROOT / ("client" if name.startswith(CLIENT) else "") / name.replace(".", "/")
    return ast.parse((path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text("utf-8"))


def _definitions(module: str, body: list[ast.stmt]) -> Iterator[Definition]:
    for node, following in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            yield Definition(node.name, module, node, ast.get_docstring(node) or "")
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
            doc = ast.get_docstring(ast.Module([following], [])) if following else None
            yield Definition(ast.unparse(target), module, node, doc or "")


@cache
def _find(module: str, name: str) -> Definition | None:
    """What a name means in a module, through any imports. None if it comes from outside the packages."""
    body = _module(module).body
    for node in body:
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in PACKAGES:
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return _find(node.module, alias.name)
    return next((one for one in _definitions(module, body) if one.name == name), None)


class _Plain(ast.NodeTransformer):
    """Spells out the packages' own type aliases and constants, and drops the constraints of `Annotated`."""

    def __init__(self, module: str) -> None:
        self.module, self.classes = module, []

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return self.visit(node.slice.elts[0]) if ast.unparse(node.value) == "Annotated" else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        found = _find(self.module, node.id)
        if found and isinstance(found.node, ast.ClassDef):
            self.classes.append(found)
        elif found and isinstance(found.node, ast.Assign):
            value = found.node.value
            if isinstance(value, ast.BinOp | ast.Constant | ast.Name) or ast.unparse(value).startswith(_ALIASES):
                inner = _Plain(found.module)
                node = inner.visit(copy.deepcopy(value))
                self.classes += inner.classes
        return node


def _is_method(one: Definition) -> bool:
    return isinstance(one.node, ast.FunctionDef)


def _reachable(listed: list[Definition]) -> list[Definition]:
    """The classes that are not public by name, but are the type of a public field or result."""
    seen, waiting = set(listed), list(listed)
    while waiting:
        owner = waiting.pop()
        for one in members(owner) if isinstance(owner.node, ast.ClassDef) else [owner]:
            if annotation := getattr(one.node, "annotation", None) or getattr(one.node, "returns", None):
                plain = _Plain(one.module)
                plain.visit(copy.deepcopy(annotation))
                waiting += set(plain.classes) - seen
                seen.update(plain.classes)
    return sorted(seen - set(listed), key=lambda one: (one.name, one.module))


def _code(module: str, node: ast.AST) -> str:
    code = ast.unparse(_Plain(module).visit(copy.deepcopy(node)))
    return re.sub(r"\| \(([\w |]+)\)", r"| \1", code)  # a union within a union needs no brackets


def _signature(one: Definition, name: str) -> str:
    arguments = re.sub(r"^(self|cls)(, |$)", "", _code(one.module, one.node.args))
    result = f" -> {_code(one.module, one.node.returns)}" if one.node.returns and one.name != "__init__" else ""
    is_property = any(ast.unparse(mark).endswith("property") for mark in one.node.decorator_list)
    return name + (result.replace(" ->", ":", 1) if is_property else f"({arguments}){result}")


def _heading(one: Definition) -> str:
    name = f"{CLIENT}.{one.name}" if one.module.startswith(CLIENT) else one.name  # many of its names are in pulses too
    return f"class {name}" if isinstance(one.node, ast.ClassDef) else name


def _anchor(one: Definition) -> str:
    return _heading(one).lower().replace(" ", "-").replace(".", "")


def _entry(one: Definition) -> str:
    parts = [f"### {_heading(one)}"]
    if _is_method(one):
        parts.append(f"```python\n{_signature(one, one.name)}\n```")
    parts.append(_markdown(one.doc))
    if isinstance(one.node, ast.ClassDef):
        bases = [ast.unparse(base) for base in one.node.bases]
        if errors := [base for base in bases if base.endswith(("Error", "Exception"))]:
            parts.append(f"It is a kind of `{errors[0]}`.")
        parts.append("\n".join(_member(member, one.name) for member in members(one)))
    return "\n\n".join(filter(None, parts)) + "\n"


def _member(one: Definition, owner: str) -> str:
    if _is_method(one):
        code = _signature(one, owner if one.name == "__init__" else one.name)
    else:
        annotation, value = getattr(one.node, "annotation", None), one.node.value
        code = one.name + (f": {_code(one.module, annotation)}" if annotation else "")
        if value and not ast.unparse(value).lower().startswith("field("):
            code += f" = {_code(one.module, value)}"
    text = re.sub(r"\n(?=.)", "\n  ", _markdown(one.doc))
    return f"- `{code}`" + (f"\\\n  {text}" if text else "")


def _markdown(doc: str) -> str:
    """A docstring with each of its Google-style sections as a list or a sentence."""
    blocks = []
    for block in doc.split("\n\n"):
        title, _, body = block.partition(":\n")
        if block.startswith(">>> "):
            block = (
                "```python\n"
                + re.sub(r"^(>>> |\.\.\. )|^", lambda m: "" if m[1] else "# ", block, flags=re.M)
                + "\n```"
            )
        elif title in ("Returns", "Yields"):
            block = f"**{title}:** {' '.join(body.split())}"
        elif title in _SECTIONS:
            items = (" ".join(item.split()).partition(": ") for item in re.split(r"\n(?= {4}\S)", body))
            listed = "\n".join(f"- `{name}`: {text}" for name, _, text in items)
            block = f"**{title.replace('Args', 'Arguments')}**\n\n{listed}"
        blocks.append(block)
    return "\n\n".join(blocks)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
