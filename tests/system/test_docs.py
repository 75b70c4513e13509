"""The docs' commands run, their links lead somewhere, and every example and `--help` works."""

import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from covey.cli import app
from covey.examples import example_folders
from covey.reference.api import api_page
from support.commands import call_covey, run_covey

ROOT = Path(__file__).parents[2]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
QUICK = {"tutorial.md", "using.md"}
# The walk-throughs have tests of their own, which need two terminals.
RUNNABLE = [
    pytest.param(name, marks=[] if name in QUICK else [pytest.mark.long])
    for name, page in PAGES.items()
    if name not in ("operations.md", "operating.md") and re.search("```(sh|python)", page.read_text())
]


def without_plain_examples(code):
    """Those have a test of their own below. They stay where another command may read their run."""
    if not all(line.startswith(("covey plan ", "covey fly ")) for line in code.splitlines()):
        return code
    return re.sub(rf"(?m)^covey \w+ ({'|'.join(example_folders())}) --out run *(#.*)?$", "", code)


@pytest.mark.parametrize("name", RUNNABLE)
@pytest.mark.slow
def test_the_commands_on_a_page_run(tmp_path, name):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in re.findall(r"```(sh|python|toml)\n(.*?)```", PAGES[name].read_text(), re.DOTALL):
        if file := re.match(
            r"# (\S+\.(py|toml))\n", code
        ):  # a block that opens with a file's name is that file
            (tmp_path / file[1]).parent.mkdir(exist_ok=True)
            (tmp_path / file[1]).write_text(code)
        elif language != "toml" and not code.startswith("make "):  # it would run this suite
            command = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
            done = subprocess.run(
                [*command, without_plain_examples(code)],
                cwd=tmp_path,
                env=environment,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("name", PAGES)
def test_every_link_leads_somewhere(name):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[name].read_text()):
        page = PAGES[name].parent / (target or name)
        assert page.exists(), target
        if heading:
            anchors = re.findall(r"^#+ (.*)", page.read_text().lower().replace("`", ""), re.MULTILINE)
            assert heading in [each.replace(" ", "-") for each in anchors], heading


def test_the_api_reference_is_current():
    assert PAGES["api.md"].read_text(encoding="utf-8") == api_page(), "run make docs"


def test_every_command_explains_itself():
    for command in app.registered_commands:
        shown = call_covey(command.callback.__name__, "--help")
        assert shown.exit_code == 0 and command.callback.__doc__.split()[0] in shown.output


def test_the_first_help_lists_every_command_whole_and_the_version_is_told():
    shown = call_covey("--help").output
    assert all(f"  {command.callback.__name__} " in shown for command in app.registered_commands)
    assert "..." not in shown.partition("Options")[2]
    assert call_covey("--version").output == f"covey {version('covey')}\n"


def test_help_loads_nothing_heavy():
    shown = run_covey("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "campaign" in shown.stdout and "typer" in shown.stderr and "numpy" not in shown.stderr


@pytest.mark.long
@pytest.mark.parametrize("verb", ["plan", "fly"])
@pytest.mark.parametrize("example", example_folders())
def test_every_example_meets_its_limits_and_its_report_draws(tmp_path, page, example, verb):
    done = run_covey(verb, example, "--out", tmp_path, timeout=900)
    assert done.returncode == 0, done.stderr
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
