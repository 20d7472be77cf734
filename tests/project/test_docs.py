import doctest
import importlib
import os
import re
from pathlib import Path

import pytest

from docs.source import pages, tables
from tests.project.source import modules
from tests.support.needs import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *(p for top in ("docs", "deploy") for p in (ROOT / top).rglob("*.md"))])
WITH_EXAMPLES = [name for name, path in modules().items() if ">>>" in path.read_text()]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def test_every_link_leads_somewhere():
    broken = [
        (page.name, target.name, anchor)
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_every_page_is_linked_to():
    linked = {target for page in PAGES for target, _ in links(page) if target != page}
    assert [page.name for page in (ROOT / "docs").rglob("*.md") if page not in linked] == []


def test_the_reference_is_what_the_code_generates():
    stale = [path.name for path, text in pages().items() if path.read_text() != text]
    assert stale == [], "run python -m docs.source"


def test_every_setting_has_a_meaning():
    page = (ROOT / "docs/reference/settings.md").read_text()
    assert re.findall(r"^\| `(\w+)` \|[^|]*\| \|$", page, re.MULTILINE) == []


def test_a_stale_table_is_corrected_and_keeps_what_was_written():
    page = (ROOT / "docs/reference/settings.md").read_text()
    stale = page.replace('| `group_id` | `"spcmon"` |', "| `gone` | | |\n| `group_id` | `1` |")
    assert stale != page == tables.with_settings(stale)


def test_every_docstring_with_an_example_is_found():
    """Most ways to walk a folder do not follow links, and would find next to nothing in src/spcmon."""
    walk = os.walk(ROOT / "src", followlinks=True)
    files = [Path(folder, name) for folder, _, names in walk for name in names if name.endswith(".py")]
    assert len(WITH_EXAMPLES) == sum(">>>" in path.read_text() for path in files) >= 10


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_docstrings_hold(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted
    assert not result.failed
