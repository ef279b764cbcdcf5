"""Ridge regression on controls, with each fold's coefficients from the other folds.

A unit's own coefficients then owe nothing to its luck, so its correction keeps the mean 0.
"""

from collections.abc import Sequence

import numpy as np

from mrip.stats.summaries.cells import Floats

FOLDS = 8
# For controls of variance 1. The least lets a nearly exact fit be one.
PENALTIES = np.array([1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0])
OFF_CENTRE_Z = 4.5  # a sound control is dropped this seldom, and loses only its gain
MOST_SHARE = 0.7  # controls for each unit; with more, cross-validation is too noisy to choose


def centred(controls: Floats) -> np.ndarray:
    """Which columns vary, and have a mean that is not visibly other than 0."""
    spread = controls.std(axis=0)
    off = np.abs(controls.mean(axis=0)) * np.sqrt(len(controls))
    return (spread > 0) & np.isfinite(spread) & (off < OFF_CENTRE_Z * spread)


class CrossFit:
    """For one table of regressors, and any number of outputs."""

    def __init__(self, x: Floats, training: np.ndarray, sets: Sequence[np.ndarray]) -> None:
        """`training` says for each fold which rows it learns from. `sets` are lists of columns."""
        self._x, self._training = x, training.astype(float)
        self._counts = self._training.sum(axis=1)
        self._means = self._training @ x / self._counts[:, None]
        whole = x.T @ x
        grams = np.array([whole - x[~rows].T @ x[~rows] for rows in training])
        outer = self._means[:, :, None] * self._means[:, None]
        covariances = grams / self._counts[:, None, None] - outer
        variances = np.diagonal(covariances, axis1=1, axis2=2)
        varies = variances > 1e-9 * np.diagonal(whole) / len(x)  # else it is only rounding
        self._scales = np.where(varies, 1 / np.sqrt(np.where(varies, variances, 1.0)), 0.0)
        correlations = covariances * self._scales[:, :, None] * self._scales[:, None]
        self._sets = [
            (columns, *np.linalg.eigh(correlations[:, columns][:, :, columns]))
            for columns in sets
            if 0 < len(columns) <= MOST_SHARE * self._counts.min()
        ]

    def coefficients(self, y: Floats) -> tuple[Floats, float]:
        """A row for each fold, and the degrees of freedom that they use.

        Generalised cross-validation chooses the set and the penalty, or no controls at all.
        """
        y, counts = y - y.mean(), self._counts
        weighted = self._training * y
        means = weighted.sum(axis=1) / counts
        variances = (weighted * y).sum(axis=1) / counts - means**2
        covariances = weighted @ self._x / counts[:, None] - self._means * means[:, None]
        covariances *= self._scales
        best = variances / (1 - 1 / counts) ** 2
        coefficients, used = np.zeros_like(covariances), np.zeros(len(counts))
        for columns, values, vectors in self._sets:
            parts = np.einsum("fij,fi->fj", vectors, covariances[:, columns])[:, None]
            values = np.maximum(values, 0.0)[:, None]
            shrunk = values + PENALTIES[:, None]  # by fold, penalty and direction
            explained = (parts**2 * (2 * shrunk - values) / shrunk**2).sum(axis=2)
            dofs = (values / shrunk).sum(axis=2)
            errors = (variances[:, None] - explained) / (1 - (1 + dofs) / counts[:, None]) ** 2
            for fold, choice in enumerate(errors.argmin(axis=1)):
                if errors[fold, choice] < best[fold]:
                    best[fold], used[fold] = errors[fold, choice], dofs[fold, choice]
                    coefficients[fold] = 0.0
                    solution = vectors[fold] @ (parts[fold, 0] / shrunk[fold, choice])
                    coefficients[fold, columns] = solution
        # The last digits of linear algebra depend on the machine, and the answer must not.
        return _rounded(coefficients * self._scales), float(_rounded(used).mean())


def _rounded(values: Floats) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2**16) / 2**16, exponents)
