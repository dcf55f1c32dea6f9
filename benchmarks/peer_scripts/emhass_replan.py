"""One home's successive plans by EMHASS: python emhass_replan.py QUESTION.json ANSWER.json

Only its optimiser is made, and every forecast is given to it, so it contacts nothing.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from emhass import utils
from emhass.optimization import Optimization
from stopwatch import timed

PRICES = ["unit_load_cost", "unit_prod_price"]


def optimiser(settings: dict[str, Any]) -> Any:
    """With EMHASS's defaults for all that ``settings`` leaves out."""
    data, logger = Path(utils.__file__).parent / "data", logging.getLogger("emhass")
    paths = {"associations_path": data / "associations.csv"}
    config = json.loads((data / "config_defaults.json").read_text()) | settings
    parameters = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, logger))
    return Optimization(*utils.get_yaml_parse(parameters, logger), *PRICES, "profit", paths, logger)


def replan(emhass: Any, moment: dict[str, Any]) -> dict[str, Any]:
    table = pd.DataFrame(moment["series"])
    table.index = pd.date_range(moment["start"], periods=len(table), freq=emhass.freq)
    inputs = table[PRICES], table["pv_w"], table["load_w"], len(table)
    plan, seconds = timed(emhass.perform_naive_mpc_optim, *inputs, **moment["state"])
    if emhass.optim_status != "Optimal":
        raise SystemExit(f"EMHASS ended with the status '{emhass.optim_status}' at {moment['start']}.")
    return {"seconds": seconds, "p_kw": (plan["P_grid"] / 1000).tolist()}


def main() -> None:
    question = json.loads(Path(sys.argv[1]).read_text())
    emhass = optimiser(question["settings"])  # kept between plans, with its compiled problem and its last solution
    Path(sys.argv[2]).write_text(json.dumps([replan(emhass, moment) for moment in question["moments"]]))


if __name__ == "__main__":
    main()
