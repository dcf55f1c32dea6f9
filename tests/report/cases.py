"""Small runs for the report's tests."""

import json
import re

import mosaik_dr

MARKUP = "</script><b>Ann & Bob</b>"


def quick(overrides):
    tables = {
        "time": {"step_minutes": 60},
        "grid": {"feeder": "ieee33"},
        "homes": {"count": 3},
        "control": {"method": "thermostat", "replan_minutes": 0, "slot_minutes": 60},
        "market": {"settlement_minutes": 60},
    }
    return mosaik_dr.load_scenario(tables, overrides)


def read_page(folder):
    """The page's own text, and its charts by name."""
    page = (folder / "report.html").read_text("utf-8")
    charts = re.search(r'<script id="figures"[^>]*>(.*?)</script>', page)[1]
    return page[: page.index("</main>")], json.loads(charts)


def trace(figure, name):
    return next(one for one in figure["data"] if one["name"] == name)
