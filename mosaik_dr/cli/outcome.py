"""The short tables with which a job ends."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.table import Table

from mosaik_dr.cli.console import out


def print_rows(title: str, rows: Mapping[str, str]) -> None:
    table = Table(box=None, show_header=False, padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column()
    for row in rows.items():
        table.add_row(*row)
    out.print(title)
    out.print(table, soft_wrap=False)


def print_outcome(summary: Mapping[str, Any], folder: Path) -> None:
    s = summary
    rows = {
        "Network limits": f"broken for {s['violation_minutes']} min" if s["violation_minutes"] else "kept",
        "Total cost": f"{s['total_cost']:,.2f}",
        "  of which": f"energy {s['energy_cost']:,.2f}, discomfort {s['discomfort_cost'] + s['ev_shortfall_cost']:,.2f}"
        f", change in stored energy {s['stored_energy_cost']:,.2f}",
        "Energy": f"{s['energy_kwh']:,.0f} kWh  (losses {s['loss_kwh']:,.1f}, imbalance {s['imbalance_kwh']:,.1f})",
        "Peak": f"{s['peak_kw']:,.1f} kW",
        "Comfort": f"{s['comfort_violation_kh']:,.2f} K·h out of band; EVs {s['ev_shortfall_kwh']:,.1f} kWh short",
    }
    if s["v_min_pu"] is not None:
        rows["Voltage"] = f"{s['v_min_pu']:.3f} to {s['v_max_pu']:.3f} pu; unbalance to {s['unbalance_percent']:.2f}%"
        rows["Loading"] = f"up to {s['loading_percent']:.0f}%"
    if s["import_excess_kwh"]:
        rows["Contracted limit"] = f"exceeded by {s['import_excess_kwh']:,.1f} kWh; charge {s['peak_charge']:,.2f}"
    if s["unsolved_steps"]:
        rows["Power flow"] = f"no solution in {s['unsolved_steps']} steps, which voltages and losses leave out"
    if s["failed_plans"]:
        rows["Failed plans"] = str(s["failed_plans"])
    what = f"{s['steps']:,} steps, {s['replans']:,} re-plans"
    if "objective" in s:
        what = "the day-ahead plan, if its forecast comes true"
        ending = "converged" if s["converged"] else "not converged"
        rows["Objective"] = f"{s['objective']:,.2f}  ({s['iterations']} rounds, {ending}, {s['solve_seconds']:.2f} s)"
        if s["lower_bound"] is not None:
            gap = "" if s["gap_percent"] is None else f"  (the objective is {s['gap_percent']:.2f}% above it)"
            rows["Lower bound"] = f"{s['lower_bound']:,.2f}{gap}"
    print_rows(f"{s['method']}, seed {s['seed']}: {s['homes']:,} homes, {what}", rows)
    out.print(f"Results are in {folder}, with {len(s['assumptions'])} assumptions listed in summary.json.")
