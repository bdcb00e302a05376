"""A report as its reader sees it."""

import html
import re


def text_of(folder, until="</html>"):
    """What a reader sees, with | between the cells of a table."""
    page = re.sub(r"<style>.*</style>", "", (folder / "report.html").read_text(encoding="utf-8"), flags=re.S)
    page = page[: page.index(until)]
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"</t[dh]>", " | ", page))).split())
    assert not re.search(r"\b(nan|None)\b|(?<![\d.])0 %", text)
    return text
