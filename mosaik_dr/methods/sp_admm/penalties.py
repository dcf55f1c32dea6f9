"""The penalty factor ρ, which needs no tuning, and the rule for stopping."""

from collections.abc import Mapping

_STILL_KW = 1e-3
_WORSE = 0.002
_PRIMAL_KW_PER_HOME = 0.002
_DUAL_TIMES_FIRST = 1e-4
_RELEASED = 1 / 16  # of the first ρ: above this, homes may be still only because moving is dear


class Penalties:
    """ρ on a home's change and on the operator's residual, each per kW² and hour.

    They start as in ADMM for a sharing problem: the homes' is the typical price per kW, and the operator's is that
    over the number of homes. A large ρ freezes on/off devices and a small one lets them all move at once, so the
    homes' falls until a round does harm. The operator's, which is the multipliers' step, rises while nobody moves.
    """

    def __init__(self, typical_per_kwh: float, homes: int) -> None:
        self._first, self._count, self._merit = typical_per_kwh, homes, float("nan")
        self._homes, self._operator = 1.0, 1.0

    @property
    def homes(self) -> float:
        return self._homes * self._first

    @property
    def operator(self) -> float:
        return self._operator * self._first / self._count

    def adapt(self, merit: float, change_kw: float) -> None:
        if change_kw < _STILL_KW:
            homes, operator = 0.5, 1.5
        elif merit > self._merit + _WORSE * abs(self._merit):
            homes, operator = 2.0, 0.5
        else:
            homes, operator = 0.8, 1.0
        self._homes = min(max(self._homes * homes, 1e-3), 1e3)
        self._operator = min(max(self._operator * operator, 1.0), 100.0)
        self._merit = merit

    def accepts(self, record: Mapping[str, float]) -> bool:
        """Whether both residuals are small and the voltage limits, if any, are kept."""
        return (
            record["primal_residual_kw"] < _PRIMAL_KW_PER_HOME * self._count
            and record["dual_residual_per_kwh"] < _DUAL_TIMES_FIRST * self._first
            and not record["voltage_penalty"]
            and self._homes <= _RELEASED
        )
