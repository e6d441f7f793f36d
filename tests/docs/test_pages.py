"""The manual agrees with itself and with the source."""

import re

import click
import pytest

from tests.docs import manual
from tests.support.data import ROOT

METHODS = [page for page in manual.PAGES if "methods" in page]


def _anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", manual.prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def _links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", manual.prose(page))


@pytest.mark.parametrize("page", manual.PAGES)
def test_every_link_leads_somewhere(page):
    here = manual.PAGES[page]
    for name, anchor in _links(page):
        target = here.parent / name if name else here
        assert target.exists(), name
        assert not anchor or anchor in _anchors(target.name), f"{name}#{anchor}"


def test_the_readme_links_every_page():
    linked = {name.removeprefix("docs/") for name, _ in _links("README.md")}
    assert not manual.PAGES.keys() - linked - {"README.md"}


def test_the_methods_index_links_every_methods_page():
    linked = {name for name, _ in _links("methods.md")}
    assert METHODS and not set(METHODS) - linked - {"methods.md"}


def test_every_work_that_the_manual_cites_is_in_the_bibliography():
    text = " ".join(" ".join(map(manual.prose, manual.PAGES)).split())
    cited = set(re.findall(r"\w+ \((?:19|20)\d\d\)", text))
    listed = " ".join(manual.prose("bibliography.md").split())
    assert "Kosarev (2016)" in cited
    assert not {citation for citation in cited if citation not in listed}


def test_the_examples_point_to_pages_that_exist():
    text = "".join(path.read_text() for path in ROOT.glob("configs/*"))
    named = set(re.findall(r"docs/([\w-]+\.md)", text))
    assert named and named <= manual.PAGES.keys()


def test_every_option_is_in_the_reference():
    for words, command in manual.subcommands().items():
        if words[0] == "rtproc" and not isinstance(command, click.Group):
            page = "network-commands.md" if words[1] in ("iono", "orbit") else "commands.md"
            named = set(re.findall(r"--[\w-]+", manual.prose(page)))
            options = [each for each in command.params if isinstance(each, click.Option)]
            missing = [
                each.name for each in options if not named & {*each.opts, *each.secondary_opts}
            ]
            assert not missing, (words, page)


def test_the_architecture_names_files_that_exist():
    paths = [span for span in manual.spans("architecture.md") if re.fullmatch(r"\w+/[\w/.]+", span)]
    assert len(paths) > 10
    assert not [
        path for path in paths if not any((top / path).exists() for top in (ROOT, ROOT / "rtproc"))
    ]


def test_the_readme_quotes_only_figures_that_their_page_has():
    section = manual.prose("README.md").split("## How well it does")[1].split("\n## ")[0]
    quoted = re.findall(r"\d[\d.]* ?(?:m|ms|µs|s|MB|%)(?!\w)", section)
    assert quoted
    assert not [figure for figure in quoted if figure not in manual.prose("figures.md")]
