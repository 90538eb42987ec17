"""The square-root unscented Kalman filter. It keeps a triangular R with P = Rᵀ R, and never updates P itself.

Sigma points lie along the rows of R. What they map to is compared with the centre point on the manifold, so attitudes
are averaged as rotations. Each pair is split into its odd half (a slope) and its even half (a bend). Written that way
the unscented covariance is a sum of squares, so no weight is negative and no downdate can fail.
"""

import math

import numpy as np
from scipy.linalg.lapack import dtpqrt

from limbfuse.arrays import Floats, Ints
from limbfuse.estimation.kalman import Kalman, Measurement
from limbfuse.estimation.layout import D_ATTITUDE, LINK_ERROR, minus, plus
from limbfuse.estimation.measurements import evaluate, gate, plan
from limbfuse.estimation.motion import process_variance, propagate
from limbfuse.estimation.tables import Table
from limbfuse.jit import kernel

_SPREAD_SD = math.sqrt(3.0)  # matches a Gaussian's fourth moment, whatever the size of the state
_MOST_TURN_RAD = 0.5  # points further round the circle would fold back on each other
_BETA = 2.0


class Srukf(Kalman):
    def __init__(self, state: Floats, links: int) -> None:
        super().__init__(state, links)
        self.root = np.zeros((self.size, self.size))
        self._cov: Floats | None = None

    def covariance(self) -> Floats:
        if self._cov is None:
            self._cov = self.root.T @ self.root
        return self._cov

    def correct_body(self, links: Table, joints: Table, settings: Table, interval_s: float) -> None:
        self.state, self._cov = _correct_body(self.state, self.root, links, joints, settings, interval_s), None

    def innovation(self, measurement: Measurement) -> tuple[Floats, Floats]:
        value, slopes, bends = self._transform(measurement)
        return -value, slopes.T @ slopes + bends.T @ bends + np.diag(measurement.variance)

    def correct(self, measurement: Measurement) -> None:
        error = _update(self.root, *self._transform(measurement), np.array(measurement.variance, float))
        self.state, self._cov = plus(self.state, error), None

    def _predict(self, links: Table, settings: Table, interval_s: float) -> None:
        self.state, deviations = _propagate_points(self.state, self.root, links)
        self._triangulate(np.diag(np.sqrt(process_variance(links, settings, self.walk, interval_s))), deviations)

    def _remap(self, indices: Ints, rows: Floats, noise_root: Floats) -> None:
        deviations = np.vstack([self.root, np.zeros((noise_root.shape[1], self.size))])
        deviations[:, indices] = np.vstack([self.root @ rows.T, noise_root.T])
        self._triangulate(np.zeros_like(self.root), deviations)

    def _triangulate(self, triangle: Floats, deviations: Floats) -> None:
        """R becomes the triangular factor of the two stacked."""
        self.root, self._cov = np.ascontiguousarray(dtpqrt(0, 8, triangle, deviations)[0]), None

    def _transform(self, measurement: Measurement) -> tuple[Floats, Floats, Floats]:
        points, spreads = _sigma_points(self.state, self.root, self.size)
        return _moments(-np.ascontiguousarray(measurement.residuals(points), float), spreads)


@kernel
def _sigma_points(state: Floats, root: Floats, count: int) -> tuple[Floats, Floats]:
    """The centre, then a pair for each of the first `count` rows of R; and each pair's spread in SD."""
    links = len(state) - len(root)
    points, spreads, offset = np.empty((2 * count + 1, len(state))), np.empty(count), np.empty(len(root))
    _copy(points[0], state)
    for row in range(count):
        turn = 0.0
        for link in range(links):
            for k in range(3):
                turn = max(turn, abs(root[row, LINK_ERROR * link + D_ATTITUDE + k]))
        spreads[row] = _SPREAD_SD if _SPREAD_SD * turn < _MOST_TURN_RAD else _MOST_TURN_RAD / turn
        for side in range(2):
            for k in range(len(root)):
                offset[k] = (1 - 2 * side) * spreads[row] * root[row, k]
            _copy(points[1 + 2 * row + side], plus(state, offset))
    return points, spreads


@kernel
def _moments(values: Floats, spreads: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of what the sigma points mapped to, and two matrices whose squares add up to its covariance."""
    count, size = len(spreads), values.shape[1]
    mean, slopes, bends = np.zeros(size), np.empty((count, size)), np.empty((count + 1, size))
    for row in range(count):
        half = 0.5 / spreads[row]
        for k in range(size):
            up, down = values[1 + 2 * row, k] - values[0, k], values[2 + 2 * row, k] - values[0, k]
            slopes[row, k], bends[row, k] = half * (up - down), half * (up + down)
            mean[k] += 2.0 * half * bends[row, k]
    for k in range(size):
        bends[count, k] = math.sqrt(_BETA - _SPREAD_SD**2 / count) * mean[k]
        mean[k] += values[0, k]
    return mean, slopes, bends


@kernel
def _propagate_points(state: Floats, root: Floats, links: Table) -> tuple[Floats, Floats]:
    # R is triangular, so its later rows move only the parameters, and those cross a step unchanged.
    moving, size = LINK_ERROR * len(links), len(root)
    points, spreads = _sigma_points(state, root, moving)
    errors = np.empty((len(points), size))
    for point in range(len(points)):
        propagate(points[point], links)
        _copy(errors[point], minus(points[point], points[0], len(links)))
    mean, slopes, bends = _moments(errors, spreads)
    deviations = np.empty((size + len(bends), size))
    for row in range(len(deviations)):
        _copy(deviations[row], slopes[row] if row < moving else root[row] if row < size else bends[row - size])
    return plus(points[0], mean), deviations


@kernel
def _correct_body(
    state: Floats, root: Floats, links: Table, joints: Table, settings: Table, interval_s: float
) -> Floats:
    blocks, variance = plan(state, links, joints, settings, interval_s)
    if len(variance) == 0:
        return state
    points, spreads = _sigma_points(state, root, len(root))
    values, no_jacobian = np.empty((len(points), len(variance))), np.empty((0, 0))
    for point in range(len(points)):
        evaluate(points[point], links, joints, blocks, values[point], no_jacobian)
    value, slopes, bends = _moments(values, spreads)
    spread = np.zeros(len(value))
    for row in range(len(slopes)):
        for k in range(len(value)):
            spread[k] += slopes[row, k] ** 2 + bends[row, k] ** 2
    gate(blocks, value, spread, variance, settings)
    return plus(state, _update(root, value, slopes, bends, variance))


@kernel
def _update(root: Floats, value: Floats, slopes: Floats, bends: Floats, variance: Floats) -> Floats:
    """Rotate [√V 0; bends 0; slopes R] to a triangle: [√S gain; 0 R⁺]. Gives the error, and leaves R⁺ in `root`."""
    rows, size = len(value), len(root)
    spread_root, gain = np.zeros((rows, rows)), np.zeros((rows, size))
    noise = np.dot(bends.T, bends)
    for k in range(rows):
        noise[k, k] += variance[k]
        for other in range(k):
            factor = spread_root[other, k]
            for column in range(k, rows):
                noise[k, column] -= factor * spread_root[other, column]
        for column in range(k, rows):
            spread_root[k, column] = noise[k, column] / math.sqrt(noise[k, k])
    for row in range(size - 1, -1, -1):  # from the bottom up, so that R stays triangular
        for k in range(rows):
            if slopes[row, k] != 0.0:
                shrink = 1.0 / math.sqrt(spread_root[k, k] ** 2 + slopes[row, k] ** 2)
                cos, sin = spread_root[k, k] * shrink, slopes[row, k] * shrink
                _rotate(spread_root[k, k:], slopes[row, k:], cos, sin)
                _rotate(gain[k, row:], root[row, row:], cos, sin)
    error = np.zeros(size)
    for k in range(rows):
        for other in range(k):
            value[k] -= spread_root[other, k] * value[other]
        value[k] /= spread_root[k, k]
        for column in range(size):
            error[column] -= gain[k, column] * value[k]
    return error


@kernel
def _rotate(upper: Floats, lower: Floats, cos: float, sin: float) -> None:
    for k in range(len(upper)):
        upper[k], lower[k] = cos * upper[k] + sin * lower[k], cos * lower[k] - sin * upper[k]


@kernel
def _copy(target: Floats, source: Floats) -> None:
    for k in range(len(target)):
        target[k] = source[k]
