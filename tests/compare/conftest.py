import pytest

import mosaik_dr
from tests.compare.cases import METHODS, SEEDS, SWEEP, write_scenario


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path)


@pytest.fixture(scope="session")
def study_scenario(tmp_path_factory):
    return write_scenario(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="session")
def study(study_scenario):
    """Run once in local processes; no test changes it."""
    return mosaik_dr.compare(study_scenario, METHODS, SEEDS, SWEEP, out=study_scenario.parent / "out", workers=2)
