"""The documentation's examples run, and its references hold."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

import mosaik_dr
from mosaik_dr.cli import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_scenario_reference_is_that_of_the_schema():
    page = runpy.run_path(str(ROOT / "docs" / "reference.py"))["page"]()
    assert (ROOT / "docs" / "scenario.md").read_text("utf-8") == page, "run: python docs/reference.py"


def test_the_walk_from_own_files_to_a_result_works_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/own-data.md", "python")[0], {})
    Path("street.toml").write_text(blocks("docs/own-data.md", "toml")[0])
    Path("homes.csv").write_text(blocks("docs/own-data.md", "csv")[0])
    for line in "".join(blocks("docs/own-data.md", "sh")).splitlines():
        assert CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False).exit_code == 0
    first, again = mosaik_dr.load_results("street"), mosaik_dr.load_results("street-edited")
    assert first.bills["home"].tolist() == ["Bakery flat", "Farm", "New house"]
    assert first.feeder.equals(again.feeder)


@pytest.mark.parametrize("page", ["scenario", "market", "control"])
def test_scenario_examples_load(page):
    for example in blocks(f"docs/{page}.md", "toml"):
        tables = tomllib.loads(example)
        assert mosaik_dr.load_scenario(tables).model_fields_set == set(tables)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readmes_python_example_runs(capsys):
    exec(blocks("README.md", "python")[0], {})
    total_cost, v_min_pu = map(float, capsys.readouterr().out.split())
    assert total_cost > 0
    assert 0.9 < v_min_pu < 1.02
