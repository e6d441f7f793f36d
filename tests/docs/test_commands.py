"""Every command of the manual is run, or is listed here with what is checked instead."""

import ast
import re
import subprocess
import tomllib

import click
import pytest

from benchmarks import unchanged
from benchmarks.fuzz import PARSERS
from rtproc.app.station.run import check_site
from rtproc.app.station.site import load_site
from tests.docs import manual
from tests.docs.reader import Reader
from tests.support.data import ROOT
from tests.support.servers import program

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def _names_known_extras(words):
    extras = re.search(r"\[(.*)\]", words[-1])[1].split(",")
    assert set(extras) <= PROJECT["project"]["optional-dependencies"].keys()


def _is_the_environment_of_the_examples(words):
    assert words[-1].removesuffix("/bin/activate") in (".venv", "/opt/rtproc")


def _is_a_target(words):
    subprocess.run([program("make"), "--dry-run", *words[1:]], check=True, cwd=ROOT)


def _is_a_script(words):
    assert (ROOT / words[0]).stat().st_mode & 0o100


def _is_the_units_user(words):
    assert f"\nUser={words[-1]}\n" in (ROOT / f"configs/{words[-1]}.service").read_text()


def _names_benchmarks(words):
    """Importing the table would run it."""
    tree = ast.parse((ROOT / "benchmarks/__main__.py").read_text())
    tables = (node for node in ast.walk(tree) if isinstance(node, ast.Dict))
    assert set(words[3:]) <= {key.value for table in tables for key in table.keys if key}


def _names_parsers(words):
    names = re.sub(r"--(seconds|seed) \d+", "", " ".join(words[3:])).split()
    assert set(names) <= set(PARSERS)


def _keeps_or_compares(words):
    options = unchanged.argument_parser().parse_intermixed_args(words[3:])
    assert set(options.names) <= unchanged.RUNS.keys()


def _has_a_test_of_its_own(words):
    assert any(f'rtproc("{words[1]}"' in path.read_text() for path in ROOT.glob("tests/app/*.py"))


ONLY_CHECKED = {
    # .ci/check-installs installs a wheel and a git URL, and the Makefile the checkout.
    r"(\S+/)?pip install .*": _names_known_extras,
    r"(python3 -m venv|\.) \S+": _is_the_environment_of_the_examples,
    # These would run the tests themselves, or take minutes to hours.
    r"make \w+": _is_a_target,
    r"\.ci/run": _is_a_script,
    r"python -m benchmarks( .*)?": _names_benchmarks,
    r"python -m benchmarks\.fuzz( .*)?": _names_parsers,
    r"python -m benchmarks\.unchanged .*": _keeps_or_compares,
    # It needs root. So does systemctl, for which the reader runs the unit's own command.
    r"useradd --system \S+": _is_the_units_user,
    # These are too slow to run twice.
    r"rtproc (demo|compile)": _has_a_test_of_its_own,
}


def _check_of(words):
    line = " ".join(words)
    return next((check for form, check in ONLY_CHECKED.items() if re.fullmatch(form, line)), None)


def _all_commands(pages=manual.PAGES):
    return {words for page in pages for words in manual.commands(page)}


@pytest.mark.parametrize("page", [page for page in manual.PAGES if manual.commands(page)])
def test_the_commands_of_a_page_work_in_their_order(page, tmp_path):
    reader = Reader(tmp_path)
    in_guides = _all_commands(manual.PAGES.keys() - {page}) if page == "README.md" else ()
    for words in manual.commands(page):
        if check := _check_of(words):
            check(words)
        elif words not in in_guides:
            reader.type(words)


@pytest.mark.parametrize("page", manual.PAGES)
def test_no_command_hides_from_the_tests(page):
    """The prose may name a command and its options. One with arguments belongs in a block."""
    assert {language for language, _ in manual.blocks(page)} <= {"sh", "python", "toml", "text"}
    for span in manual.spans(page):
        words = tuple(span.split())
        if check := len(words) > 1 and _check_of(words):
            check(words)
        elif words[0] in manual.PROGRAMS and span != "rtproc recording":  # A file's first line.
            command, rest = manual.resolve(words)
            flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
            others = {word for word in rest if not word.isupper()} - flags - {"--help"}
            assert not others or words in _all_commands(), f"`{span}` is run by no test."


@pytest.mark.parametrize("words", manual.subcommands(), ids=" ".join)
def test_each_help_has_an_example_that_is_run(words):
    command = manual.subcommands()[words]
    shown = command.get_help(click.Context(command, info_name=words[-1], terminal_width=80))
    lines = re.findall(r"(?m)^  ((?:rtproc|hwsim) .*)", shown)
    examples = set(map(manual.words_of, lines))
    assert any(example[: len(words)] == words for example in examples)
    known = {(each[0].rpartition("/")[2], *each[1:]) for each in _all_commands()}
    assert not examples - known, "Put these into a shell block of the manual."
    assert not re.search(r"(?m)^Commands:(?s:.*)\.\.\.$", shown), "A summary is cut short."


def test_the_configurations_in_the_manual_are_sound(tmp_path):
    found = [text for page in manual.PAGES for kind, text in manual.blocks(page) if kind == "toml"]
    assert found
    for text in found:
        (tmp_path / "a.toml").write_text(text)
        assert "sound" in check_site(lambda: load_site(str(tmp_path / "a.toml"), {}))[-1]


def test_the_example_configurations_are_installed_where_the_manual_says():
    wheel = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert wheel["shared-data"] == {"configs": "share/rtproc"}
    named = set(manual.spans("configuration.md"))
    assert not {path.name for path in (ROOT / "configs").iterdir()} - named
