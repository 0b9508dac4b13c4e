"""Run a plant through each dependency. `.ci/run` calls this with the lowest version that each is declared to allow."""

import tempfile
from pathlib import Path

import numpy as np

import flowsheet as fs
from components import performance
from components.plants import bsm1


def main(folder: Path) -> None:
    model = bsm1.build().compile()
    steady = model.steady_state({"feed.flow": "768.6 m3/h"})
    assert abs(steady["effluent.inlet.S_NH"] - 1.733) < 0.01

    (folder / "flow.csv").write_text(
        "Date,Flow (L/s)\n2024-01-01 00:00,200\n2024-01-01 12:00,300\n2024-01-02 00:00,150\n"
    )
    inputs = {"feed": fs.read_series(folder / "flow.csv")}
    reference, result = (
        model.simulate(np.linspace(0, 1, 25), steady, inputs, method=each) for each in ("idas", "native")
    )
    np.testing.assert_allclose(result["effluent.inlet.S_NH"], reference["effluent.inlet.S_NH"], rtol=1e-3)
    assert result.mass_balance().relative["plant"][["water", "TSS"]].max() < 1e-4
    assert abs(performance.aeration_energy(result) - 3341.4) < 0.1
    assert result.extremes("feed.flow")["max"].round().tolist() == [25920]

    result.save(folder / "run.npz")
    model.load(folder / "run.npz").to_excel(folder / "run.xlsx", ["effluent.inlet.S_NH"])
    result.report(folder / "run.html")
    result.plot("effluent.inlet.S_NH").savefig(folder / "run.png")
    assert fs.sensitivity(model, "effluent.inlet.S_NH", "tank5.kla").iloc[0, 0] < 0
    assert len(fs.sweep(model, {"tank5.kla": [60, 120]}, ["effluent.inlet.S_NH"], workers=2)) == 2
    for method in ("sobol", "morris"):
        over = {"tank5.kla": (60, 120), "medium.mu_A": (0.45, 0.6)}
        found = fs.global_sensitivity(model, "effluent.inlet.S_NH", over, method=method, samples=4, workers=1)
        assert np.isfinite(found.intervals.to_numpy()).all()
    assert model.export_fmu(folder / "plant.fmu", "tank5.kla", start=steady).stat().st_size > 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
