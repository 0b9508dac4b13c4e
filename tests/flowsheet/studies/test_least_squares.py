"""The one driver of least squares, the one covariance, and the one conversion to days."""

import numpy as np
import pandas as pd
import pytest

import flowsheet as fs


@pytest.mark.parametrize("seed", range(5))
def test_a_straight_line_has_the_estimates_and_the_covariance_of_a_regression(seed):
    x = np.linspace(0, 4, 30)
    y = 2 * x - 1 + np.random.default_rng(seed).normal(0, 0.3, 30)
    found = fs.least_squares(lambda line: np.polyval(line, x) - y, [0, 0])
    line, spread = np.polyfit(x, y, 1, cov=True)
    assert found.converged
    assert found.values == pytest.approx(line, rel=1e-5)
    assert fs.covariance(found.jacobian, found.residuals) == pytest.approx(spread, rel=1e-4)


def test_a_bound_is_met_exactly_and_a_refused_point_is_stepped_back_from():
    def residuals(values):
        if values[0] > 2.5:
            raise fs.FlowsheetError("too far")
        return np.array([np.exp(values[0]) - np.exp(2.4), values[1] + 1])

    found = fs.least_squares(residuals, [0.5, 3], lower=0, scale=10)
    assert found.values[0] == pytest.approx(2.4, rel=1e-4)
    assert found.values[1] == 0


def test_what_can_drift_has_no_finite_variance_but_its_sum_has():
    jacobian = np.column_stack([np.ones(4), np.ones(4), [1, -1, 1, -1]])
    assert np.diag(fs.covariance(jacobian)) == pytest.approx([np.inf, np.inf, 0.25])
    assert fs.covariance(jacobian, combinations=[1, 1, 0])[0, 0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fs.least_squares(np.sin, [1], 2, 1), "lower bound below"),
        (lambda: fs.least_squares(np.sin, [1, 2], [0, 0, 0]), "one number or as many"),
        (lambda: fs.least_squares(lambda values: values * np.nan, [1]), "finite at the first values"),
        (lambda: fs.covariance(np.ones((3, 1)), [1, 2]), "a row for each residual"),
        (lambda: fs.days([2, 1]), "must rise"),
        (lambda: fs.days(pd.date_range("2020", periods=2)), "dates"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        call()


def test_days_come_from_text_spans_and_single_times():
    assert fs.days("12 h").tolist() == [0.5]
    assert fs.days(pd.to_timedelta(["6h", "3h"]), rising=False).tolist() == [0.25, 0.125]
