"""Packages talk to each other through names without an underscore."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1] / "ccilc_control"
# These belong to the standard library's named tuples and to Jupyter, and are public there.
PUBLIC = {"_replace", "_make", "_asdict", "_fields", "_repr_html_"}
MOST = 10


def is_private(name):
    return name.startswith("_") and not name.startswith("__") and name not in PUBLIC


def foreign_uses(sources):
    """Uses of underscore names that the package, the first part of a path, does not define."""
    defined, used = defaultdict(set), []
    modules = {Path(path).stem for path in sources if len(Path(path).parts) == 1}
    for path, text in sources.items():
        package = Path(path).parts[0]
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.id)
            elif isinstance(node, ast.Attribute):
                own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
                defined[package].add(node.attr) if own else used.append((path, node, node.attr))
            elif isinstance(node, ast.ImportFrom):
                used += [(path, node, each.name) for each in node.names if each.name not in modules]
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "").endswith("attr"):
                used.append((path, node, str(getattr(node.args[1], "value", ""))))
    return [
        f"{path}:{node.lineno} {name}"
        for path, node, name in used
        if is_private(name) and name not in defined[Path(path).parts[0]]
    ]


def test_the_count_finds_attributes_imports_and_getattr():
    sources = {
        "_shared.py": "",
        "a/one.py": "class A:\n    def _own(self): self._data = 1\nA()._own()",
        "b/two.py": "from .. import _shared\nfrom ..a import _own\nx._data\ngetattr(x, '_data')",
    }
    assert foreign_uses(sources) == ["b/two.py:2 _own", "b/two.py:3 _data", "b/two.py:4 _data"]


def test_packages_use_few_of_each_others_underscore_names():
    sources = {str(p.relative_to(ROOT)): p.read_text("utf-8") for p in ROOT.rglob("*.py")}
    uses = foreign_uses(sources)
    assert len(sources) > 100
    assert len(uses) <= MOST, "\n".join(uses)
