"""The manual explains all that a user can set."""

import dataclasses
import re
from pathlib import Path

import pytest

from specutils_agd import Settings
from specutils_agd._cli import _make_parser

DOCS = Path(__file__).parents[1] / "docs"
SETTINGS = {field.name: field.default for field in dataclasses.fields(Settings)}


def page(name):
    return (DOCS / f"{name}.rst").read_text("utf-8")


def test_the_table_of_settings_gives_each_one_its_default_and_its_effect():
    table = page("spectra").partition(".. _settings:")[2]
    rows = re.findall(r"(?m)^``(\w+)`` +(\S+) +[A-Z]\S*(?: \S+){3}", table)
    defaults = {name: text.strip('`"') for name, text in rows}
    assert defaults == {name: str(value).removesuffix(".0") for name, value in SETTINGS.items()}


def test_every_option_of_fit_is_a_setting_or_is_explained():
    usage = _make_parser()._subparsers._group_actions[0].choices["fit"].format_usage()
    explained = set(re.findall(r"``(--[a-z-]+)", page("command") + page("reading")))
    explained |= {f"--{name.replace('_', '-')}" for name in SETTINGS}
    assert set(re.findall(r"--[a-z-]+", usage)) - explained == set()


@pytest.mark.parametrize("path", sorted(DOCS.glob("*.rst")), ids=lambda path: path.stem)
def test_no_text_runs_on_from_the_rule_of_a_table(path):
    assert not re.search(r"(?m)^={4,}[^=\s]", path.read_text("utf-8"))
