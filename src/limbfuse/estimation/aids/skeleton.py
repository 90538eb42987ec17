"""Aiding by a fixed depth camera. Its skeleton places and turns the body as one piece, and never bends it."""

import math
from collections import deque

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.calibration.model import Calibration
from limbfuse.estimation.aids.base import LATEST_S, WINDOW_S, Aid, Frame, Moment
from limbfuse.estimation.aids.shape_history import ShapeHistory
from limbfuse.estimation.aids.sighting import Sighting
from limbfuse.estimation.aids.tie import World, loosen_body
from limbfuse.rig import Rig
from limbfuse.samples import SKELETON_POINTS
from limbfuse.streams.camera_alignment import JOINT_SD_M, SKELETON_SWAPPED, centred, fit_camera
from limbfuse.streams.map_alignment import DELAY, MAP, SHARED, Alignment
from limbfuse.streams.rotations import to_quat

_ERROR_TAU_S = 0.3  # for which a joint's error stays alike, so a faster camera tells no more
_INFERRED_WEIGHT = 0.02  # a guessed joint is about seven times as far off as a tracked one
_OUTLIER_M = 4 * JOINT_SD_M
_REFUSED = 5.0  # standard deviations of the body's place
_STRAYED_S, _MOVED_S = 1.0, 4.0  # of refused skeletons, until the body's place and then the camera's is doubted
_DELAY_SD_S = 0.05
_YAW_SD_RAD = 0.2
_RETRY_S = 0.25


class SkeletonAid(Aid):
    source = "skeleton"

    def __init__(self, rig: Rig, calibration: Calibration, world: World) -> None:
        super().__init__(rig, calibration, 0, world)
        self._shapes = ShapeHistory(rig, calibration, LATEST_S + 1.0)
        self._window: deque[tuple[float, Floats, Floats, Floats]] = deque()
        self._tried_s = self._used_s = -math.inf
        self._refused_s = 0.0
        self._previous_s = -math.inf

    def map_from_world(self, state: Floats) -> Floats | None:
        return np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]) if self.aligned else None

    def depth_camera(self, state: Floats) -> Floats | None:
        if not self.aligned:
            return None
        return np.concatenate([self._tie.origin_m(state), to_quat(self._tie.alignment(state).world_from_map)])

    def _checked(self, frame: Frame) -> Frame | None:
        """Its confidences become weights."""
        if frame.position.shape != (len(SKELETON_POINTS), 3) or frame.detail.shape != (len(SKELETON_POINTS),):
            return None
        seen = (np.abs(frame.position).max(axis=1) < 100.0) & frame.position.any(axis=1)
        weights = seen * np.interp(np.nan_to_num(frame.detail), [0.0, 0.5, 1.0], [0.0, _INFERRED_WEIGHT, 1.0])
        return Frame(frame.time_s, np.where(seen[:, None], frame.position, 0.0), weights) if weights.any() else None

    def _forget_frames(self) -> None:
        self._shapes.clear()
        self._window.clear()
        self._tried_s = self._previous_s = -math.inf

    def _prepare(self, moment: Moment) -> None:
        self._shapes.add(moment)

    def _take(self, moment: Moment, frame: Frame) -> None:
        shape = self._shapes.at(frame.time_s - self._delay_s(moment.kalman))
        if shape is None:
            return
        known = np.isfinite(shape).all(axis=1)
        shape = np.where(known[:, None], shape, 0.0)
        interval_s, self._previous_s = min(frame.time_s - self._previous_s, _ERROR_TAU_S), frame.time_s
        if self.aligned and self._track(moment, frame, shape, known, interval_s):
            self._refused_s = 0.0
            self._window.clear()
            return
        if (frame.detail * known).max() > 0.5:
            self._refused_s += interval_s
            self._search(moment, frame._replace(detail=frame.detail * known), shape)

    def _track(self, moment: Moment, frame: Frame, shape: Floats, known: Floats, interval_s: float) -> bool:
        rotation = self._tie.alignment(moment.kalman.state).world_from_map
        swapped = Frame(frame.time_s, frame.position[SKELETON_SWAPPED], frame.detail[SKELETON_SWAPPED])
        weights, other = (_agreeing(f.position @ rotation.T - shape[:, :3], f.detail * known) for f in (frame, swapped))
        if other.sum() > 1.2 * weights.sum():
            frame, weights = swapped, other
        if weights.sum() < 0.5 * max(1.0, np.sum(frame.detail * known)):
            return False

        self._resume(moment)
        used = weights > 0.0
        variance = np.repeat(JOINT_SD_M**2 / weights[used], 3)
        sighting = self._sighting(moment, frame._replace(position=frame.position[used]), shape[used], variance)
        residual, spread = moment.kalman.innovation(sighting)
        mean = np.kron(weights[used] / weights.sum(), np.eye(3))
        miss_m, miss_cov = mean @ residual, mean @ spread @ mean.T + JOINT_SD_M**2 * np.eye(3)
        if miss_m @ np.linalg.solve(miss_cov, miss_m) > _REFUSED**2:
            if self._refused_s < _STRAYED_S:
                return False
            loosen_body(moment.kalman, moment.attached, np.repeat([np.linalg.norm(miss_m), 0.0, 0.0], 3))
        sighting.variance[:] *= _ERROR_TAU_S / interval_s
        moment.kalman.correct(sighting)
        self._fixed_s = moment.time_s
        return True

    def _search(self, moment: Moment, frame: Frame, shape: Floats) -> None:
        self._window.append((frame.time_s, shape[:, :3], frame.position, frame.detail))
        while self._window[0][0] < frame.time_s - WINDOW_S / 2:
            self._window.popleft()
        if frame.time_s < self._tried_s + _RETRY_S or self._refused_s < (_MOVED_S if self.aligned else 0.5):
            return
        self._tried_s = frame.time_s
        fit = fit_camera(*map(np.array, zip(*self._window, strict=True)))
        weights = _agreeing(frame.position @ fit.world_from_camera.T - shape[:, :3], frame.detail)
        if fit.sd_rad[2] > _YAW_SD_RAD or fit.agreeing < 0.8 or weights.sum() < 0.7 * frame.detail.sum():
            return

        sd = np.zeros(SHARED)
        sd[MAP], sd[DELAY] = fit.sd_rad, _DELAY_SD_S
        self._resume(moment)
        self._tie.restart(moment.kalman, Alignment(np.eye(3), np.zeros(3), 0.0, fit.world_from_camera, 1.0), sd)
        share = weights[None] / weights.sum()
        self._tie.anchor = (share @ frame.position)[0]
        centre = frame._replace(position=self._tie.anchor[None])
        self._tie.drop_anchor(moment.kalman, self._sighting(moment, centre, share @ shape, np.full(3, JOINT_SD_M**2)))
        message = "the camera seems to have been moved, and is found again" if self.aligned else "the camera is found"
        self._tell("aligned", message, moment.time_s)
        self._tied(moment)
        self._window.clear()
        self._refused_s = 0.0

    def _sighting(self, moment: Moment, frame: Frame, shape: Floats, variance: Floats) -> Sighting:
        return self._tie.sighting(moment.kalman.state, self._past(moment, frame), frame.position, variance, shape=shape)


def _agreeing(places_m: Floats, weights: Floats) -> Floats:
    """Each joint says where the body is. Keep the weights of those that agree with the most others."""
    apart_m = np.linalg.norm(places_m[:, None] - places_m, axis=2)
    support = np.exp(-((apart_m / _OUTLIER_M) ** 2)) @ weights * (weights > 0.0)
    near = weights * (apart_m[np.argmax(support)] < _OUTLIER_M)
    misses_m = np.linalg.norm(centred(places_m, near), axis=1)
    return np.asarray(weights * np.maximum(0.0, 1 - (misses_m / (1.5 * _OUTLIER_M)) ** 4) ** 2)
