"""What the builder of the manual's site does not check for itself."""

import re

from tests.support.tools import ROOT


def test_every_page_is_in_the_navigation_and_the_contents():
    pages = {page.name for page in (ROOT / "docs").glob("*.md")}
    assert set(re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text("utf-8"))) == pages
    contents = re.findall(r"\]\(([\w-]+\.md)\)", (ROOT / "docs/index.md").read_text("utf-8"))
    assert {*contents, "index.md"} == pages
