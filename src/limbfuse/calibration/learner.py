"""Learns the anatomical frames while tracking, from what has happened so far."""

from limbfuse.body.anatomy import Anatomy
from limbfuse.calibration.model import Calibration
from limbfuse.estimation.state import BodyState, Estimator, Row
from limbfuse.rig import Rig


class AnatomyLearner:
    def __init__(self, rig: Rig, calibration: Calibration | None = None) -> None:
        self.anatomy = Anatomy(rig, calibration)
        self._due_s = -float("inf")

    def observe(self, row: Row, state: BodyState, estimator: Estimator) -> Anatomy:
        if not self.anatomy.calibration.sensors and row.time_s >= self._due_s:
            self._due_s = row.time_s + 1.0
            self.anatomy = Anatomy(self.anatomy.rig, Calibration({}, estimator.calibration().joints))
        return self.anatomy

    def calibration(self, estimator: Estimator) -> Calibration:
        return estimator.calibration()
