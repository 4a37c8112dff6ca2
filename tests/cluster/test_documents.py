"""The documents name only what exists."""

import re

from harness import ROOT

PAGES = sorted((ROOT / "docs").glob("*.md"))


def defines(path, function):
    definition = rf"^\w[^\n;(]*[ *]{function}\([^;{{]*\)\n{{"
    return re.search(definition, (ROOT / path).read_text(), re.MULTILINE)


def test_the_functions_of_an_update_are_where_the_page_says():
    page = (ROOT / "docs" / "an-update.md").read_text()
    steps = re.findall(r"^\| (\d+) \|(?: \d \|)? `([\w/.]+)` \| (.*?) \|", page, re.MULTILINE)
    assert steps and [number for number, _, _ in steps] == re.findall(r"\n\| (\d+) ", page)
    named = {(path, name) for _, path, names in steps for name in re.findall(r"`(.*?)`", names)}
    named |= {(path, name) for name, path in re.findall(r"`(\w+)` in\s`([\w/.]+)`", page)}
    assert [place for place in sorted(named) if not defines(*place)] == []
    assert set(re.findall(r"`(\w+)`", page)) == {name for _, name in named}


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in readme] == []


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)}


def test_every_link_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *PAGES]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_keepers_of_the_invariants_exist():
    page = (ROOT / "docs" / "architecture.md").read_text()
    paths = re.findall(r"`(\w+/[\w/.]*)`", page)
    assert paths and [path for path in paths if not (ROOT / path).exists()] == []
