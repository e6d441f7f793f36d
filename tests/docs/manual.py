"""The pages of the manual, and the commands in them."""

import re
import shlex
import textwrap

import click

import hwsim.cli
from rtproc.app import cli
from tests.support.data import ROOT

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
PROGRAMS = {"rtproc": cli.commands, "hwsim": hwsim.cli.commands}
_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    """The language and the text of each."""
    found = _BLOCK.findall(PAGES[page].read_text())
    return [(language, textwrap.dedent(text)) for language, text in found]


def prose(page):
    return _BLOCK.sub("", PAGES[page].read_text())


def spans(page):
    """What the prose sets as code."""
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


def commands(page):
    """Those of the shell blocks, in order, without comments and quotes."""
    return [
        part
        for language, text in blocks(page)
        if language == "sh"
        for line in text.replace("\\\n", " ").splitlines()
        for part in map(words_of, line.split(" && "))
        if part
    ]


def words_of(line):
    return tuple(shlex.split(line, comments=True))


def subcommands():
    """Every command that has a --help, by the words that call it."""
    found = [((name,), command) for name, command in PROGRAMS.items()]
    for words, command in found:
        if isinstance(command, click.Group):
            found += [((*words, name), each) for name, each in command.commands.items()]
    return dict(found)


def resolve(words):
    """The command that the words call, and its arguments."""
    known = subcommands()
    name = max((name for name in known if words[: len(name)] == name), key=len)
    return known[name], words[len(name) :]
