"""The ``report`` command."""

from pathlib import Path
from typing import Annotated

import typer

from mosaik_dr.cli import console
from mosaik_dr.cli.options import app


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, plan or study.")]) -> None:
    """Write report.html again from stored results."""
    with console.exit_status():
        from mosaik_dr.studies.report import write_report

        console.out.print(f"Wrote {write_report(folder)}.")
