"""The manual names every option, command, flag and setting, and its links lead somewhere."""

import re
from argparse import ArgumentParser
from importlib import import_module

import pytest

from modoai import cli
from modoai.cli import portal_file, sources_file
from modoai.provider.options import OPTIONS
from tests.support.needs import PROJECT

PAGES = [PROJECT / "README.md", PROJECT / "examples/README.md", *sorted(PROJECT.glob("docs/*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)


def test_every_option_of_the_middleware_is_documented():
    assert [option for option in OPTIONS if f"`{option}`" not in (PROJECT / "docs/serving.md").read_text()] == []


@pytest.mark.parametrize(
    ("page", "settings"),
    [
        ("harvesting.md", [*sources_file._KINDS, *sources_file._OF_ONE_SOURCE]),
        ("portal.md", portal_file._PORTAL),
        ("alerts.md", [*portal_file._SMTP, *portal_file._SUBSCRIPTION]),
    ],
    ids=["sources", "portal", "alerts"],
)
def test_every_setting_of_the_sources_file_has_a_row_in_a_table(page, settings):
    first_cells = "".join(re.findall(r"(?m)^\|[^|]*", (PROJECT / "docs" / page).read_text()))
    assert [setting for setting in settings if f"`{setting}`" not in first_cells] == []


def test_the_readme_links_to_every_page():
    readme = (PROJECT / "README.md").read_text()
    assert [page.name for page in PROJECT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_every_command_and_flag_is_documented(command):
    parser = ArgumentParser(add_help=False)
    import_module(f"modoai.cli.{command.replace('-', '_')}").configure(parser)
    wanted = [f"modoai {command}", *re.findall(r"--[a-z-]+", parser.format_usage())]
    assert [each for each in wanted if each not in MANUAL] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
