"""What data say about their own noise, and about the estimates made from them."""

import numpy as np
from scipy import linalg

_BLIND = 1e-4
"""Below this singular value, of the Jacobian with columns of length 1, a combination has no effect at all."""
_FEWEST = 5
"""The degrees of freedom that a quantity needs for a noise level of its own."""


class FisherInformation:
    """The linear analysis of a Jacobian whose rows are in standard deviations. `sizes` are the estimates' own."""

    def __init__(self, jacobian: np.ndarray, sizes: np.ndarray) -> None:
        lengths = np.linalg.norm(jacobian, axis=0)
        felt = lengths * sizes > 1e-6 * (lengths * sizes).max(initial=0)
        self._lengths, self._sizes = np.where(felt, lengths, 1 / sizes), sizes
        padding = np.zeros((max(len(sizes) - len(jacobian), 0), len(sizes)))
        left, self._values, right = np.linalg.svd(np.vstack([jacobian * felt / self._lengths, padding]), False)
        self._seen, self._right = self._values > _BLIND, right
        self.leverage = np.sum(left[: len(jacobian), self._seen] ** 2, axis=1)
        """The share of a degree of freedom that each measurement gives to the fit."""

    @property
    def covariance(self) -> np.ndarray:
        """An estimate that can drift at no cost has infinite variance, and no covariance."""
        spread = self._right[self._seen] / self._values[self._seen, None] / self._lengths
        covariance = spread.T @ spread
        drifts = np.flatnonzero(np.linalg.norm(self._right[~self._seen], axis=0) > 1e-2)
        covariance[drifts, :] = covariance[:, drifts] = np.nan
        covariance[drifts, drifts] = np.inf
        return covariance

    @property
    def inseparable(self) -> list[np.ndarray]:
        """Relative changes that together leave the fit as good, each among as few estimates as can be."""
        with np.errstate(divide="ignore"):
            uncertain = np.abs(self._right / self._lengths / self._sizes).max(axis=1, initial=0) / self._values > 1
        weak = self._right[~self._seen | (uncertain & (self._values < 0.05))]
        if not len(weak):
            return []
        pivots = linalg.qr(weak, pivoting=True, mode="r")[1][: len(weak)]
        weak = np.linalg.solve(weak[:, pivots], weak)
        changes = np.where(np.abs(weak) > 0.05, weak, 0) / self._lengths / self._sizes
        return [change / change[np.argmax(np.abs(change).round(6))] for change in changes]


def noise_factors(residuals: np.ndarray, leverage: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each measurement, the factor on its assumed noise that its group's residuals call for.

    Group -1 has a known noise. Small groups share one factor, which is NaN if the fit leaves nothing to tell it by.
    """
    factors, estimated = np.ones(len(groups)), groups >= 0

    def factor(members: np.ndarray, fewest: float) -> float:
        freedom = np.sum(1 - leverage[members])
        return float(np.sqrt(np.sum(residuals[members] ** 2) / freedom)) if freedom >= fewest else np.nan

    for group in np.unique(groups[estimated]):
        own = factor(groups == group, _FEWEST)
        factors[groups == group] = factor(estimated, 0.5) if np.isnan(own) else own
    return factors
