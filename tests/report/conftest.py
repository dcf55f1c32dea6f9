import pytest

import mosaik_dr
from tests.report.cases import MARKUP, quick


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """Two days of a few homes on the default feeder, with limits that they break and markup in a home's name."""
    folder = tmp_path_factory.mktemp("run")
    (folder / "homes.csv").write_text("\n".join(["home", MARKUP, *"abcde"]))
    overrides = {"homes.table": folder / "homes.csv", "homes.count": None, "time.days": 2, "grid.feeder": "european-lv"}
    overrides |= {"control.method": "coordinated", "control.replan_minutes": 60, "control.horizon_hours": 4}
    overrides |= {"grid.v_min_pu": 1.045, "grid.v_max_pu": 1.1, "market.import_limit_kw": 5.0}
    return mosaik_dr.run(quick(overrides), folder / "out")
