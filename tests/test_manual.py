"""The manual and the help agree with the product."""

import re
import shlex
from pathlib import Path
from urllib.parse import unquote

import pytest
import typer.main

import cellbench
from cellbench import testing
from cellbench.cli.app import app
from cellbench.codes import Code
from cellbench.runfolder.names import RUN_FORMAT, RUN_FORMAT_VERSION, STATE_FORMAT

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
CLI = typer.main.get_command(app)


def prose_of(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def links_in(page):
    """Yield each relative link's file and anchor."""
    without_code = re.sub(r"`[^`\n]*`|^    .*", "", prose_of(page), flags=re.M)
    for target in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", without_code):
        path, _, anchor = target.partition("#")
        yield (page.parent / unquote(path)).resolve() if path else page, anchor


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_and_anchor_resolves():
    broken = [
        f"{page.name}: {path.name}#{anchor}"
        for page in PAGES
        for path, anchor in links_in(page)
        if not path.exists() or (anchor and anchor not in anchors_in(path))
    ]
    assert not broken


def test_the_index_reaches_every_page():
    linked = {path for page in (README, ROOT / "docs/estimators.md") for path, _ in links_in(page)}
    assert not set(PAGES) - linked - {README}


@pytest.mark.parametrize("command", [CLI, *CLI.commands.values()], ids=["top", *CLI.commands])
def test_the_help_has_an_example_that_parses(command):
    example = re.search(r"Example: (.*?)(\n\s*\n|\Z)", command.help, re.S)[1]
    program, name, *arguments = shlex.split(re.split(r" >+ ", example)[0])
    assert program == "cellbench"
    assert command in (CLI, CLI.commands[name])
    CLI.commands[name].make_context(name, arguments)


def test_a_missing_argument_is_named(cli):
    done = cli("check")
    assert done.returncode == 2 and "Missing argument" in done.stderr


def test_the_reference_has_every_command_with_its_options():
    groups = dict(re.findall(r"^\| (\*\w+\*) \|.*\| (.*) \|$", REFERENCE, re.M))
    section = REFERENCE.partition("## Exit codes")[0]
    listed = {}
    for name, options in re.findall(r"^\| `(\w+).*\|(.*)\|$", section, re.M):
        for group, members in groups.items():
            options = options.replace(group, members)
        listed[name] = {flag: bool(bold) for bold, flag in re.findall(r"(\*\*)?`(.*?)`", options)}
    assert listed == {
        name: {
            max(each.opts, key=len): each.required
            for each in command.params
            if each.param_type_name == "option" and not each.hidden
        }
        for name, command in CLI.commands.items()
    }


def test_the_reference_has_every_public_name_and_environment_variable():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "cellbench").rglob("*.py"))
    variables = set(re.findall(r"\bCELLBENCH_[A-Z_]+", source))
    variables |= {each.envvar for command in CLI.commands.values() for each in command.params}
    names = {*cellbench.__all__, *testing.__all__, *variables} - {None}
    assert not [name for name in sorted(names) if f"`{name}`" not in REFERENCE]


def test_the_table_of_cause_codes_has_each_code_once():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/cause-codes.md").read_text("utf-8"), re.M)
    assert re.findall(r"`(\w+)`", " ".join(rows)) == list(Code)


def test_the_reference_has_each_format_s_version():
    from cellbench.models import files
    from cellbench.simulators.serving.log import _FORMAT

    assert {
        name: int(version) for name, version in re.findall(r"`(cellbench-\S+)` (\d+)", REFERENCE)
    } == {
        RUN_FORMAT: RUN_FORMAT_VERSION,
        STATE_FORMAT: RUN_FORMAT_VERSION,
        files.FORMAT: files.FORMAT_VERSION,
        _FORMAT["format"]: _FORMAT["format_version"],
    }
