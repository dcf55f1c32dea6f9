"""The manual against the simulators' meta."""

import re
from pathlib import Path

import pytest

from tests.coupling.worlds import World, small

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(("heading", "name"), [("Homes", "Home"), ("Grid", "Grid"), ("Controller", "Controller")])
def test_the_manual_lists_every_model_attribute_param_and_method(heading, name):
    section = (DOCS / "coupling.md").read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    listed = {}
    for model, cell in re.findall(r"^\| `(\w+)` \| (.+?) \| (?:in|out)\b", section, re.MULTILINE):
        suffixes = ("", "_a", "_b", "_c") if "³" in cell else ("",)
        names = {name.replace("[", f"{suffix}[") for name in re.findall("`(.+?)`", cell) for suffix in suffixes}
        listed.setdefault(model, set()).update(names)
    with World({name: {"python": f"mosaik_dr:{name}Simulator"}}) as world:
        meta = world.start(name).meta
    assert listed == {model: set(description["attrs"]) for model, description in meta["models"].items()}
    params = [param for description in meta["models"].values() for param in description["params"]]
    assert [word for word in (*params, *meta["extra_methods"]) if f"`{word}`" not in section] == []


def test_the_example_method_runs_and_every_member_is_described():
    text, names = (DOCS / "own-methods.md").read_text("utf-8"), {}
    exec(re.search("```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert names["results"].summary["method"] == "flatten"

    def look(outlook):
        schedule = outlook.with_setpoints(0)
        names["members"] = [*dir(outlook), *dir(schedule), *outlook.slots, *outlook.devices]
        return schedule

    names["mosaik_dr"].run(small({"control.replan_minutes": 0}), method=look)
    assert [name for name in names["members"] if not name.startswith("_") and f"`{name}" not in text] == []
