"""A first look at a recording, which tells the smoother what a live filter cannot know at the start."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.calibration.model import Calibration
from limbfuse.estimate import internals
from limbfuse.estimation.core import Core
from limbfuse.estimation.multilink import AidInput, MultiLinkEstimator
from limbfuse.estimation.starting import Foresight
from limbfuse.estimation.state import BodyState, Row
from limbfuse.estimation.strapdown import gather, motion_until
from limbfuse.estimation.tables import LINK_RECORD
from limbfuse.estimation.turns import facing
from limbfuse.so3 import inverse, multiply

_SETTLED_S = 6.0  # after a start or a lock, tilt and heading have settled
_REUSED_COV = 4.0  # the smoother sees the same samples again, and must not count them twice


def look_ahead(
    estimator: MultiLinkEstimator, inputs: Sequence[Row | AidInput], given: Calibration | None
) -> tuple[Calibration, Foresight]:
    """Run a new estimator as far as it takes to learn the calibration, and each link's attitude at the start."""
    body = estimator.body
    core, rows = Core(body.rig, given, estimator), []
    early = late = np.full((len(body.links), 4), np.nan)
    locked, locked_s, settled = np.zeros(len(body.joints), bool), np.inf, False
    calibration = given or Calibration()
    for item in inputs:
        if not isinstance(item, Row):
            core.add_aid(item)
            continue
        state, _ = internals(core.advance(item))
        if any(notice.kind == "slip" for notice in estimator.notices):
            break  # what comes after says nothing of the start
        rows.append(item)
        if len(rows) % 500 == 0 and given is None:
            calibration = core.calibration()
        if settled:
            continue
        if np.isnan(early).all() and item.time_s - rows[0].time_s > _SETTLED_S:
            early = _first_quats(estimator, rows, state)
        if (body.joints["locked"] > locked).any() or (not len(locked) and len(rows) == 1):
            locked, locked_s = locked | (body.joints["locked"] > 0), item.time_s
        if item.time_s - locked_s > _SETTLED_S or item is inputs[-1]:
            late, locked_s, settled = _first_quats(estimator, rows, state), np.inf, bool(locked.all())
            if settled and given is not None:
                break
    else:
        calibration = given or core.calibration()
    if given is None:
        joints = calibration.joints.items()
        calibration = replace(
            calibration, joints={name: replace(j, lever_cov_m2=_REUSED_COV * j.lever_cov_m2) for name, j in joints}
        )
    # Tilt comes from early on, before the gyros have drifted; heading from when it was found.
    quats = np.array(
        [q if np.isnan(e).any() else e if np.isnan(q).any() else facing(e, q) for e, q in zip(early, late, strict=True)]
    )
    known = np.isfinite(late[:, 0])
    return calibration, Foresight(quats, np.flatnonzero(locked & known[1:] & known[body.joints["parent"]]).tolist())


def _first_quats(estimator: MultiLinkEstimator, rows: Sequence[Row], now: BodyState) -> Floats:
    """Each link's attitude at its first sample, by its gyro from the present. Not known across an outage."""
    state, links = estimator.body.kalman.state, np.zeros(len(now.pose), LINK_RECORD)
    live, first_s = np.ones(len(links), bool), np.full(len(links), np.nan)
    for row in rows:
        gather(state, links, row.samples, live)
        if np.isnan(first_s).any():
            first_s = np.where(
                np.isnan(first_s) & (links["phase"] > 0), links["sample_time_s"] - links["span_s"], first_s
            )
    quats = np.full((len(links), 4), np.nan)
    for link, record in enumerate(links):
        (span_s, turn, _, _), _, _ = motion_until(state, link, record, now.time_s)
        if abs(now.time_s - span_s - first_s[link]) < 1e-3:
            quats[link] = multiply(tuple(now.pose[link, 3:]), inverse(turn))
    return quats
