import pandapower
import pytest


@pytest.fixture(autouse=True)
def _no_compiling_for_pandapower(monkeypatch):
    """Its solver takes longer to compile than all these small nets take to solve."""
    monkeypatch.setattr(pandapower, "NUMBA_INSTALLED", False)
