"""The manual's examples run, its links lead somewhere, and it leaves nothing out."""

import doctest
import re
import sys
from pathlib import Path

import control
import numpy as np
import pytest

import ccilc_control as cc

ROOT = Path(__file__).parents[1]
README, INDEX = ROOT / "README.md", ROOT / "docs" / "index.md"
TOPICS = sorted(set((ROOT / "docs").glob("*.md")) - {INDEX})
PAGES = [README, ROOT / "CONTRIBUTING.md", INDEX, *TOPICS]
PUBLIC = {name: getattr(cc, name) for name in cc.__all__ if name != "examples"} | {
    f"examples.{name}": getattr(cc.examples, name) for name in cc.examples.__all__
}


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in titles}


def docstring_examples():
    """Those of all loaded modules, as a public class may inherit from an internal one."""
    modules = [each for name, each in sys.modules.items() if name.startswith("ccilc_control.")]
    found = (test for module in modules for test in doctest.DocTestFinder().find(module))
    return sorted(test for test in found if test.examples)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for number, code in enumerate(examples(page)):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)
    assert "cc" in namespace


@pytest.mark.parametrize("example", docstring_examples(), ids=lambda example: example.name)
def test_docstring_examples_run(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs = {"cc": cc, "np": np, "control": control}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert not runner.run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)\s]+)\)", prose(page)):
        file, _, anchor = target.partition("#")
        linked = page.parent / file if file else page
        assert linked.is_file(), target
        assert not anchor or anchor in anchors(linked), target


def test_readme_lists_every_page_and_notebook():
    files = [file.relative_to(ROOT) for file in (*TOPICS, *ROOT.glob("notebooks/*.ipynb"))]
    assert [file for file in files if f"({file.as_posix()})" not in prose(README)] == []


def test_api_reference_lists_every_public_name():
    api = (ROOT / "docs" / "api.rst").read_text("utf-8")
    assert sorted(re.findall(r"^   ([\w.]+)$", api, re.MULTILINE)) == sorted(PUBLIC)


def test_citation_has_the_version():
    assert f"\nversion: {cc.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
