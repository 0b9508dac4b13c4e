"""A library that does not work shows its own error. The user's unit or file is not blamed."""

import functools

import numpy as np
import openpyxl
import pint
import pytest
import scipy.io

import flowsheet as fs
from flowsheet import units


def broken(*arguments, **options):
    raise TypeError("the library's own fault")


@pytest.mark.parametrize(("owner", "name"), [(pint, "UnitRegistry"), (pint.UnitRegistry, "parse_units")])
def test_pint(monkeypatch, owner, name):
    monkeypatch.setattr(units, "_registry", functools.cache(units._registry.__wrapped__))
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(TypeError, match="own fault"):
        fs.magnitude("3 furlong/h", "m/d")


def test_openpyxl_and_scipy(monkeypatch, tmp_path):
    openpyxl.Workbook().save(tmp_path / "lab.xlsx")
    scipy.io.savemat(tmp_path / "lab.mat", {"t": np.arange(3.0), "C": np.ones(3)})
    monkeypatch.setattr(openpyxl, "load_workbook", broken)
    monkeypatch.setattr(scipy.io, "loadmat", broken)
    for name in ("lab.xlsx", "lab.mat"):
        with pytest.raises(TypeError, match="own fault"):
            fs.read_series(tmp_path / name)
