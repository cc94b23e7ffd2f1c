"""The public names are those that the manual lists, and imports point one way."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import ctbnkit as ck

DOCS = Path(__file__).parents[1] / "docs"
PACKAGE = Path(ck.__file__).parent


def table_rows(page):
    return [
        line.strip("| ").split(" | ") for line in (DOCS / page).read_text().splitlines() if line[:3] == "| `"
    ]


def arguments_of(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))[1:-1]


@pytest.mark.parametrize("name", ck.__all__)
def test_the_manual_gives_each_public_name_and_its_arguments(name):
    stated = {row[0]: row[1] for row in table_rows("api.md")[::-1]}[f"`{name}`"]
    if inspect.isfunction(getattr(ck, name)) or stated.startswith("`"):
        assert stated == f"`{arguments_of(getattr(ck, name))}`"


def test_imports_point_one_way():
    layer = {
        name: k
        for k, row in enumerate(table_rows("architecture.md"))
        for name in re.findall(r"`(\w+)`", row[0])
    }
    for source in PACKAGE.rglob("*.py"):
        own = source.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if own in ("__init__", "__main__", "models"):
            continue
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ctbnkit."):
                assert layer[node.module.split(".")[1]] <= layer[own], f"{source} imports {node.module}"
