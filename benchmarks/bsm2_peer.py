"""BSM2 in bsm2-python. bsm2.py runs this file with that simulator's own Python.

python bsm2_peer.py TASK.json OUT.json
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from bsm2_python.bsm2_ol import BSM2OL

MINUTE = 1 / 1440
SETTLING_DAYS = 200
"""Ten times the digester's retention time. A cold plant that wastes little is then within 0.4% of its rest."""


def speed(task):
    """Return the CPU seconds for each day of its own copy of the influent, at its default step of one minute."""
    plant = BSM2OL(timestep=MINUTE, endtime=task["days"] + 0.1, tempmodel=True)
    warm_up = 10  # Its just-in-time compilation is not counted.
    for step in range(warm_up):
        plant.step(step)
    began = time.process_time()
    for step in range(warm_up, warm_up + round(task["days"] / MINUTE)):
        plant.step(step)
    return (time.process_time() - began) / task["days"]


def steady(task):
    """Return some values after a long run on a constant influent."""
    species = task["species"]
    row = [*species, 0.75 * sum(species[2:7]), task["flow"], task["temperature"], 0, 0, 0, 0, 0]
    plant = BSM2OL(np.array([[0, *row], [SETTLING_DAYS + 1, *row]], dtype=float), timestep=1 / 48, tempmodel=True)
    plant.settler.q_w = task["wastage"]
    for step in range(48 * SETTLING_DAYS):
        plant.step(step, np.array(task["kla"], dtype=float))
    return {
        "effluent.inlet.S_NH": plant.y_eff[9],
        "effluent.inlet.S_NO": plant.y_eff[8],
        "tank4.S_O": plant.y_out4[7],
        "tank5.TSS": plant.y_out5[13],
        "digester.pH": plant.yd_out[33],
        "digester.gas_flow": plant.yd_out[50],
    }


if __name__ == "__main__":
    asked = json.loads(Path(sys.argv[1]).read_text())
    Path(sys.argv[2]).write_text(json.dumps({"speed": speed, "steady": steady}[asked["kind"]](asked)))
