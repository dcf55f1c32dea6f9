"""The command line. Heavy libraries are imported inside the commands, so that ``--help`` is instant."""

from mosaik_dr.cli.commands import app


def main() -> None:
    app(prog_name="mosaik-dr")
