"""Every link in the manual, and every page that the source names, leads somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
INDEX = ROOT / "docs" / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))
SOURCE_FOLDERS = ("host", "firmware", "shared", "hil", "tests")
SOURCE_SUFFIXES = {".py", ".js", ".html", ".css"}


def prose(page):
    """The page without its code blocks, whose comments would pass for headings."""
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that GitHub gives to the page's headings."""
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def relative_links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_their_anchors_resolve(page):
    assert [link for link in relative_links(page) if not resolves(link, page)] == []


def test_pages_named_in_the_source_exist():
    named = {
        (str(file.relative_to(ROOT)), link)
        for folder in SOURCE_FOLDERS
        for file in (ROOT / folder).rglob("*")
        if file.suffix in SOURCE_SUFFIXES
        for link in re.findall(r"(?<![\w/])docs/[\w/-]+\.md(?:#[\w-]+)?", file.read_text("utf-8"))
    }
    assert named
    assert sorted((file, link) for file, link in named if not resolves(link, README)) == []


def test_the_index_lists_every_page():
    listed = {INDEX, *(INDEX.parent / link.partition("#")[0] for link in relative_links(INDEX))}
    assert [page for page in PAGES if page not in listed] == []
