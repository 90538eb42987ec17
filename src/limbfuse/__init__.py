"""Inertial motion capture. What this module exports is the public API; the rest is internal."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from limbfuse.analysis.evaluation import Evaluation, evaluate
    from limbfuse.calibration.file import load_calibration, save_calibration
    from limbfuse.calibration.fit import calibrate
    from limbfuse.calibration.model import Calibration
    from limbfuse.errors import LimbfuseError, Notice
    from limbfuse.estimate import Estimate
    from limbfuse.recordings.load import load_recording
    from limbfuse.recordings.results import Result, read_result
    from limbfuse.recordings.rig_file import load_rig
    from limbfuse.rig import Rig
    from limbfuse.samples import SKELETON_POINTS, Recording
    from limbfuse.tracker import Tracker
    from limbfuse.tracking import track

__all__ = [
    "SKELETON_POINTS",
    "Calibration",
    "Estimate",
    "Evaluation",
    "LimbfuseError",
    "Notice",
    "Recording",
    "Result",
    "Rig",
    "Tracker",
    "calibrate",
    "evaluate",
    "load_calibration",
    "load_recording",
    "load_rig",
    "read_result",
    "save_calibration",
    "track",
]

# Each is imported on first use, so that a driver node or `--help` does not wait for Numba.
_MODULES = {
    "analysis.evaluation": ("Evaluation", "evaluate"),
    "calibration.file": ("load_calibration", "save_calibration"),
    "calibration.fit": ("calibrate",),
    "calibration.model": ("Calibration",),
    "errors": ("LimbfuseError", "Notice"),
    "estimate": ("Estimate",),
    "recordings.load": ("load_recording",),
    "recordings.results": ("Result", "read_result"),
    "recordings.rig_file": ("load_rig",),
    "rig": ("Rig",),
    "samples": ("SKELETON_POINTS", "Recording"),
    "tracker": ("Tracker",),
    "tracking": ("track",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"limbfuse.{module}"), name)
    raise AttributeError(f"module 'limbfuse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
