"""Picks the estimator for a rig and a filter's name."""

from limbfuse.calibration.model import Calibration
from limbfuse.errors import LimbfuseError
from limbfuse.estimation.ekf import Ekf
from limbfuse.estimation.kalman import Kalman
from limbfuse.estimation.multilink import MultiLinkEstimator
from limbfuse.estimation.state import Estimator
from limbfuse.rig import Rig

FILTERS = ("ekf", "srukf", "attitude")


def is_dead_reckoned(rig: Rig) -> bool:
    return not rig.joints and rig.slam is None and rig.skeleton is None


def check_filter(filter: str) -> None:
    if filter not in FILTERS:
        raise LimbfuseError(f"there is no filter {filter!r}. Use one of: {', '.join(FILTERS)}.")


def kalman_type(filter: str) -> type[Kalman]:
    if filter == "srukf":
        from limbfuse.estimation.srukf import Srukf

        return Srukf
    return Ekf


def make_estimator(rig: Rig, calibration: Calibration | None, filter: str) -> Estimator:
    check_filter(filter)
    # Each is imported when it is chosen, since loading kernels takes time.
    if filter == "attitude":
        from limbfuse.estimation.attitude import AttitudeEstimator

        return AttitudeEstimator(rig, calibration)
    if is_dead_reckoned(rig):
        from limbfuse.estimation.dead_reckoning.live import DeadReckoner

        return DeadReckoner(rig, calibration)
    return MultiLinkEstimator(rig, calibration, kalman_type(filter))
