"""Notices a sensor that has turned or slid on its limb.

Every two seconds, each joint's misfit is summed up as a quadratic in its lever arms. The last few such windows are set
against earlier ones: when they are explained far better by moving one IMU, that IMU has slipped. On a person the lever
arms that fit best change by centimetres with the activity, so only windows of a like movement are compared.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.estimation.heading import Headings
from limbfuse.estimation.heading_search import MEMORY_S, lever_fit
from limbfuse.estimation.linked_body import LinkedBody
from limbfuse.estimation.turns import matrix_of

_WINDOW_S = 2.0
_RECENT, _KEPT, _ENOUGH = 3, 60, 4  # windows
_ODDS = 12.0  # twice the log of the odds that a slip must have over none
_SLIDE_SD_M = 0.04
_TURN_SD_RAD = 0.25
_STRAPPED_ANEW_SD_M = 0.2
_ALIKE = 0.5  # of the log of the squared size of each link's turning
_LEAST_SCATTER = 0.05  # of what the noise alone would give: flesh repeats itself, but not exactly
_AXIS_WANDER_RAD = 0.05
_CLEAR_AXIS = 0.02  # the gap between the two largest singular values of a mean rotation: about 12° of bending


@dataclass(frozen=True)
class _Window:
    information: Floats  # (6, 6), about the lever arms
    vector: Floats
    movement: Floats  # how each link turned, in terms that do not depend on how its IMU is mounted
    mean_rotation: Floats  # parent from child


@dataclass
class _Watch:
    first_levers_m: Floats
    first_cov_m2: Floats
    sums: np.void  # the heading search as it was when this window began
    began_s: float
    rotations: list[Floats] = field(default_factory=list)
    windows: deque[_Window] = field(default_factory=lambda: deque(maxlen=_KEPT))


class Slips:
    def __init__(self, body: LinkedBody, headings: Headings) -> None:
        self.body, self._headings = body, headings
        self._watches: dict[int, _Watch] = {}
        self._evidence = np.zeros((len(body.joints), 2))  # that the parent's IMU has moved, and the child's
        self._clock_s, self._time_s = 0.0, math.inf

    def forget(self, joint: int) -> None:
        self._watches.pop(joint, None)
        self._evidence[joint] = 0.0

    def review(self, time_s: float) -> int | None:
        """The link whose sensor has slipped, if one has."""
        body, due = self.body, []
        self._clock_s += min(max(time_s - self._time_s, 0.0), 1.0)  # the input's clock may step
        self._time_s = time_s
        for joint, (locked, axes) in enumerate(body.joints[["locked", "axes"]].tolist()):
            watch, search = self._watches.get(joint), self._headings.searches[joint]
            if watch is None:
                if locked:
                    self._watches[joint] = _Watch(
                        *body.pair(body.joints["levers"][joint]), search.copy(), self._clock_s
                    )
                continue
            if not locked or search["steps"] < watch.sums["steps"]:
                watch.sums, watch.began_s, watch.rotations = search.copy(), self._clock_s, []
                continue
            if axes:
                watch.rotations.append(
                    matrix_of(body.quat(body.rig.parents[joint])).T @ matrix_of(body.quat(joint + 1))
                )
            if self._clock_s - watch.began_s >= _WINDOW_S - 0.02:
                due.append((watch.began_s, joint))
        if not due:
            return None
        for _, joint in sorted(due)[: 1 + len(body.joints) // 8]:  # the others wait, so that no sample takes long
            self._close_window(joint, self._watches[joint])
        by_link = np.bincount(body.joints["parent"], self._evidence[:, 0], len(body.links))
        by_link[1:] += self._evidence[:, 1]
        return int(by_link.argmax()) if by_link.max() > _ODDS else None

    def _close_window(self, joint: int, watch: _Watch) -> None:
        now, kept = self._headings.searches[joint].copy(), math.exp((watch.began_s - self._clock_s) / MEMORY_S)
        fixed, by_cos, by_sin, weight = (now[k] - kept * watch.sums[k] for k in ("fixed", "by_cos", "by_sin", "weight"))
        levers, _ = self.body.pair(self.body.joints["levers"][joint])
        turning = np.linalg.eigvalsh(np.array([fixed[1:4, 1:4], fixed[5:, 5:]])).ravel() / max(weight, 1.0)
        rotation = np.mean(watch.rotations, axis=0) if watch.rotations else np.zeros((3, 3))
        watch.sums, watch.began_s, watch.rotations = now, self._clock_s, []
        if turning.max() < 1.0:
            return  # a rest must not push out what the movement before it said
        fit = lever_fit(fixed, by_cos, by_sin, weight, self._headings.turned_across(joint), levers)
        watch.windows.append(_Window(*fit, turning, rotation))
        if len(watch.windows) >= _RECENT:
            self._evidence[joint] = self._weigh(watch)

    def _weigh(self, watch: _Watch) -> Floats:
        windows, give_m = list(watch.windows), self.body.settings.joint_position_sd
        earlier, recent = windows[:-_RECENT], windows[-_RECENT:]
        if self.body.rig.human:
            earlier = _like_the_last(windows)
        if len(earlier) < _ENOUGH:
            # With nothing like it to compare, only a gross change shows, as after strapping a sensor on anew.
            levers = watch.first_levers_m
            freedom = (
                watch.first_cov_m2 + (3.0 * give_m) ** 2 * np.eye(6) + (20.0 * give_m) ** 2 * np.outer(levers, levers)
            )
            return _lever_evidence(recent, 1.0, levers, freedom, _STRAPPED_ANEW_SD_M)

        informations, vectors = np.array([w.information for w in earlier]), np.array([w.vector for w in earlier])
        prior = np.eye(6) / self.body.settings.lever_sd**2
        levers = np.linalg.solve(informations.sum(0) + prior, vectors.sum(0) + prior @ watch.first_levers_m)
        slopes = vectors - informations @ levers
        squares = np.sum(slopes * np.linalg.solve(informations + prior, slopes[..., None])[..., 0])
        scatter = _LEAST_SCATTER + (squares + 1.0) / (6 * (len(earlier) - 1))
        freedom = np.linalg.inv(informations.sum(0) / scatter + prior) + (0.002 + 0.1 * give_m) ** 2 * np.eye(6)
        return _lever_evidence(recent, scatter, levers, freedom, _SLIDE_SD_M) + _axis_evidence(earlier, recent)


def _like_the_last(windows: list[_Window]) -> list[_Window]:
    """The earlier windows that lie in a stretch of the same movement as the recent ones."""
    movements = np.array([window.movement for window in windows])
    stretches = np.lib.stride_tricks.sliding_window_view(movements, _RECENT, axis=0).mean(axis=2)
    sizes = np.log(np.maximum(stretches, 0.0) + 0.1 * stretches.max(axis=1, keepdims=True))
    alike = np.abs(sizes - sizes[-1]).max(axis=1) < _ALIKE
    in_one = np.convolve(alike[:-_RECENT], np.ones(_RECENT)) > 0 if len(alike) > _RECENT else []
    return [window for window, chosen in zip(windows, in_one, strict=False) if chosen]


def _lever_evidence(recent: list[_Window], scatter: float, levers: Floats, freedom_m2: Floats, slip_m: float) -> Floats:
    """For each side, twice the log of how much likelier the windows are if its lever arm has changed."""
    information = np.sum([window.information for window in recent], axis=0) / scatter
    slope = np.sum([window.vector for window in recent], axis=0) / scatter - information @ levers
    freedoms = freedom_m2 + slip_m**2 * np.eye(6) * np.repeat([[0, 0], [1, 0], [0, 1]], 3, axis=1)[:, None]
    widened = np.eye(6) + information @ freedoms
    fits = np.sum(slope @ freedoms * (np.linalg.inv(widened) @ slope), axis=1) - np.linalg.slogdet(widened)[1]
    return np.maximum(fits[1:] - fits[0], 0.0)  # one joint may see a slip that the next cannot


def _axis_evidence(earlier: list[_Window], recent: list[_Window]) -> Floats:
    """The same for a hinge's axis, which a turned sensor sees in a new direction."""
    means = np.array([np.mean([window.mean_rotation for window in part], axis=0) for part in (earlier, recent)])
    parent, sizes, child = np.linalg.svd(means)
    if (sizes[:, 0] - sizes[:, 1]).min() < _CLEAR_AXIS:
        return np.zeros(2)
    cosines = np.array([parent[0, :, 0] @ parent[1, :, 0], child[0, 0] @ child[1, 0]])
    wander, turn = _AXIS_WANDER_RAD**2, _TURN_SD_RAD**2
    return np.maximum((1 - cosines**2) * (1 / wander - 1 / (wander + turn)) - 2 * math.log(1 + turn / wander), 0.0)
