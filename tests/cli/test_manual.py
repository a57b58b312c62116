"""The manual's commands run, and its links lead somewhere."""

import json
import re
import shlex
import shutil

import pytest
import yaml
from support import ROOT, cli

from hsmsfuse import __version__
from hsmsfuse.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_tutorial_runs_and_shows_what_it_says(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data-samples", tmp_path / "data-samples")
    monkeypatch.chdir(tmp_path)
    text, names, printed = (ROOT / "docs/tutorial.md").read_text("utf-8"), {}, []
    for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", text):
        if language == "python":
            exec(code, names)
        else:
            printed += [cli(*shlex.split(line.removeprefix("hsmsfuse "))).stdout for line in code.splitlines()]
    assert "Agreement" in printed[0] and "RMSE" in printed[-1]
    assert all((tmp_path / "demo" / name).exists() for name in re.findall(r"\| `(fused[.\w]+)`", text))
    assert json.loads((tmp_path / "demo/fused.report.json").read_text())["verdict"]["level"] == "good"
    hs, fused, true = (line.get_ydata().astype(float) for line in names["plt"].gca().lines)
    assert abs(fused - true).mean() < 0.5 * abs(hs - true).mean()


@pytest.mark.parametrize("name", main.commands)
def test_each_commands_help_has_an_example_whose_options_exist(name):
    options = {word for option in main.commands[name].params for word in option.opts}
    examples = re.findall(rf"hsmsfuse {name} (.*)", cli(name, "--help").stdout.partition("Example")[2])
    assert examples and all(set(re.findall(r"(?<= )--?[a-z][\w-]*", example)) <= options for example in examples)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == __version__
