"""The manual's pages and their code blocks."""

import re

from tests.support.needs import ROOT

PAGES = sorted((ROOT / "docs").glob("*.md"))


def blocks_of(page):
    """Each block as (the words of its opening fence, its text)."""
    return re.findall(r"^```(.*?)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
