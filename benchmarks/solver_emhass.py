"""Times EMHASS's optimiser, offline. It runs in EMHASS's own environment, so it imports nothing of ours.

Standard input holds the site and its situations as JSON; standard output gets the times and the bills.
"""

import asyncio
import json
import logging
import sys
import tempfile
import time
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization


def main() -> None:
    job, logger = json.load(sys.stdin), logging.getLogger("emhass")
    logger.setLevel(logging.ERROR)
    root = Path(emhass.__file__).parent
    with tempfile.TemporaryDirectory() as scratch:
        paths = {
            "root_path": root,
            "data_path": Path(scratch),
            "associations_path": root / "data/associations.csv",
        }
        config = json.loads((root / "data/config_defaults.json").read_text()) | job["config"]
        sections = utils.get_yaml_parse(
            asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, logger)), logger
        )
        steps = len(job["situations"][0]["load_w"])
        optimiser = Optimization(
            *sections, "unit_load_cost", "unit_prod_price", "profit", paths, logger, num_timesteps=steps
        )
        times = pd.date_range(
            "2024-01-01", periods=steps, freq=f"{config['optimization_time_step']}min", tz="UTC"
        )
        seconds, bills = [], []
        for each in job["situations"]:
            prices = pd.DataFrame(
                {"unit_load_cost": each["import_price"], "unit_prod_price": each["export_price"]}, times
            )
            pv, load = pd.Series(each["pv_w"], times), pd.Series(each["load_w"], times)
            started = time.process_time()
            plan = optimiser.perform_naive_mpc_optim(prices, pv, load, steps, each["soc"], each["soc"])
            seconds.append(time.process_time() - started)
            bills.append(-float(np.sum(plan["cost_profit"])))
    peak = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    json.dump({"seconds": seconds, "bills": bills, "peak_mb": int(peak.split()[1]) / 1024}, sys.stdout)


if __name__ == "__main__":
    main()
