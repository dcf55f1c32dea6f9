"""The commands. Each parses its options, calls a study and prints."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mosaik_dr.cli import console
from mosaik_dr.cli.outcome import print_outcome, print_rows

if TYPE_CHECKING:
    from mosaik_dr.scenario.schema import Scenario

app = typer.Typer(
    help="Residential demand response on unbalanced feeders, as a mosaik co-simulation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Name = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file or a bundled name.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The result folder. [default: out, then out-2, ...]")
]
Method = Annotated[str | None, typer.Option(metavar="M", help="The coordination method; see `list`.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Fixes population, noise and forecast errors.")]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as time.days=7. Repeatable."),
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue an unfinished job in the result folder.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results in the folder.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only errors.")]


@app.command()
def run(
    scenario: Name = "neighbourhood",
    out: Out = None,
    method: Method = None,
    seed: Seed = None,
    sets: Sets = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Run the closed-loop co-simulation."""
    with console.exit_status("The finished days are kept; --resume continues from there."):
        from mosaik_dr.studies import run

        loaded, folder = _load(scenario, sets, method, seed), _folder(out, resume or overwrite)
        with console.progress_bar("Steps", quiet) as progress:
            results = run.run(loaded, folder, resume=resume, overwrite=overwrite, progress=progress)
        if not quiet:
            print_outcome(results.summary, folder)


@app.command()
def plan(
    scenario: Name = "neighbourhood",
    out: Out = None,
    method: Method = None,
    seed: Seed = None,
    sets: Sets = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Make the day-ahead schedule alone."""
    with console.exit_status():
        from mosaik_dr.studies import plan

        loaded, folder = _load(scenario, sets, method, seed), _folder(out, overwrite)
        with console.progress_bar("", quiet):
            results = plan.plan(loaded, folder, overwrite=overwrite)
        if not quiet:
            print_outcome(results.summary, folder)


@app.command()
def check(scenario: Name = "neighbourhood", sets: Sets = None) -> None:
    """Read everything and list every problem and assumption; run nothing."""
    with console.exit_status():
        from mosaik_dr.scenario.case import build_case

        case = build_case(_load(scenario, sets))
        buses, clock = len(case.feeder.buses), case.clock
        console.out.print(
            f"{scenario} is ready: {case.fleet.homes:,} homes, {buses:,} buses, {clock.steps:,} steps from {clock.start}."
        )
        console.out.print(
            "Devices: " + ", ".join(f"{len(device):,} {device.name}" for device in case.fleet.devices)
        )
        console.out.print("Assumptions:", *case.assumptions, sep="\n- ")


@app.command("list")
def list_bundled() -> None:
    """Show the bundled scenarios, feeders and methods."""
    from mosaik_dr.core.bundled import bundled_scenarios
    from mosaik_dr.methods import METHODS
    from mosaik_dr.network.bundled import bundled_feeders

    first_lines = {
        name: path.read_text("utf-8").partition("\n")[0] for name, path in bundled_scenarios().items()
    }
    print_rows("Scenarios", {name: line.removeprefix("# ") for name, line in first_lines.items()})
    print_rows("Feeders", bundled_feeders())
    print_rows("Methods", METHODS)


@app.command()
def init(
    name: Annotated[
        str, typer.Argument(help="A bundled scenario, or a new name for a copy of neighbourhood.")
    ],
) -> None:
    """Copy a scenario to NAME.toml, to edit."""
    with console.exit_status():
        from mosaik_dr.studies.init import copy_scenario

        source, path = copy_scenario(name)
        console.out.print(f"Copied {source} to {path}. Edit it, then: mosaik-dr run {path}")


def _load(
    scenario: str, sets: list[str] | None, method: str | None = None, seed: int | None = None
) -> "Scenario":
    from mosaik_dr.scenario.load import load_with_settings

    chosen = {
        key: value for key, value in {"control.method": method, "seed": seed}.items() if value is not None
    }
    return load_with_settings(scenario, sets or [], chosen)


def _folder(out: Path | None, latest: bool) -> Path:
    from mosaik_dr.results.folder import default_folder

    return out or default_folder(latest)
