"""Where the bundled feeders and scenarios are, in an installed wheel and in a checkout."""

from pathlib import Path
from typing import Literal


def bundled_folder(name: Literal["grid", "scenarios"]) -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "data" / name
    return installed if installed.is_dir() else package.parent / name


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder("scenarios").glob("*.toml"))}
