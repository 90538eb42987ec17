"""The aids that a rig calls for."""

from limbfuse.calibration.model import Calibration
from limbfuse.estimation.aids.base import Aid
from limbfuse.estimation.aids.skeleton import SkeletonAid
from limbfuse.estimation.aids.slam import SlamAid
from limbfuse.estimation.aids.tie import World
from limbfuse.rig import Rig


def aids_for(rig: Rig, calibration: Calibration | None) -> dict[str, Aid]:
    world, calibration = World(), calibration or Calibration()
    aids: dict[str, Aid] = {}
    if rig.slam is not None:
        aids["slam"] = SlamAid(rig, rig.slam, calibration, world)
    if rig.skeleton is not None:
        aids["skeleton"] = SkeletonAid(rig, calibration, world)
    return aids
