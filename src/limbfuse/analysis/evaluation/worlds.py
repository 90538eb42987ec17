"""Brings a result and a reference into one world, with no more freedom than the two systems leave open."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from limbfuse.analysis.evaluation.series import Series
from limbfuse.arrays import Floats
from limbfuse.recordings.resample import known

_UP_AXES = {f"{sign}{axis}": float(f"{sign}1") * np.eye(3)[k] for k, axis in enumerate("xyz") for sign in "+-"}
_OTHER_UP_MISFIT = 0.5  # another axis is up only if it leaves less than this share of the error
_OTHER_MOUNT_RAD = np.radians(10)  # less than this is counted as error
_TURN_OVER_S = 0.3
_ODD_SCALE = 0.25
_ATTITUDE_WEIGHT_M = 0.01  # attitudes settle the turn only where the points leave it open


def align_worlds(
    ours: Series, theirs: Series, how: str, up: str, shift: bool, notes: list[str]
) -> tuple[Series, Series]:
    """Both in the reference's world, stood upright so that z is up. They hold the same names at the same times."""
    if not (ours.points_m or ours.quats_xyzw):
        return ours, theirs
    mounts = {name: _mount(quat, theirs.quats_xyzw[name], ours.time_s) for name, quat in ours.quats_xyzw.items()}
    if how == "none":
        notes.append("Left both worlds as they are.")
        return ours, theirs
    own, other = _paired(list(ours.points_m.values()), list(theirs.points_m.values()), 3)
    own_centre, other_centre = (side.mean(axis=0) if shift and len(side) else np.zeros(3) for side in (own, other))
    own, other = own - own_centre, other - other_centre
    scale = float(np.linalg.norm(own) / np.linalg.norm(other)) if own.any() and other.any() else 1.0
    if how == "similarity":
        notes.append(f"Scaled the reference by {scale:.4g}, so an error in size does not show.")
    elif abs(np.log(scale)) > _ODD_SCALE:
        notes.append(
            f"Did not scale, although the result is {scale:.3g} times the reference's size. "
            "If the reference has no true scale, give --align similarity."
        )
    own_axes, other_axes = _axes(ours, theirs, mounts)
    own, other = np.vstack([own, own_axes]), np.vstack([scale * other, other_axes])
    scale = scale if how == "similarity" else 1.0

    level = _upright(own, other, up, notes) if how == "yaw" else _untilted(own, other, notes)
    yaw = _best_yaw(own, level.apply(other))
    offset_m = level.apply(scale * other_centre) - yaw.apply(own_centre)
    moved = f", and moved it by ({', '.join(f'{value:.3f}' for value in offset_m)}) m" if offset_m.any() else ""
    notes.append(f"Turned the result by {np.degrees(yaw.as_rotvec()[2]):.1f}° about the vertical{moved}.")
    ours, theirs = _transformed(ours, yaw, 1.0, offset_m), _transformed(theirs, level, scale, np.zeros(3))
    return ours, _remounted(ours, theirs, [name for name, mount in mounts.items() if mount.magnitude() > 0], notes)


def turned(quats: Floats, world: Rotation | None = None, body: Rotation | None = None) -> Floats:
    """`world * quats * body`, where some of the quaternions may be nan."""
    result, rows = np.full(quats.shape, np.nan), known(quats)
    if rows.any():
        attitude = Rotation.from_quat(quats[rows])
        attitude = attitude if world is None else world * attitude
        result[rows] = (attitude if body is None else attitude * body).as_quat()
    return result


def _paired(ours: list[Floats], theirs: list[Floats], width: int) -> tuple[Floats, Floats]:
    own, other = (np.vstack([np.empty((0, width)), *side]) for side in (ours, theirs))
    rows = known(own) & known(other)
    return own[rows], other[rows]


def _axes(ours: Series, theirs: Series, mounts: dict[str, Rotation]) -> tuple[Floats, Floats]:
    """Each attitude as three short vectors, so that one fit serves points and attitudes."""
    remounted = [turned(theirs.quats_xyzw[name], body=mount) for name, mount in mounts.items()]
    own, other = (
        _ATTITUDE_WEIGHT_M * Rotation.from_quat(quats).inv().as_matrix().reshape(-1, 3) if len(quats) else quats[:, :3]
        for quats in _paired(list(ours.quats_xyzw.values()), remounted, 4)
    )
    return own, other


def _best_rotation(onto: Floats, vectors: Floats) -> Rotation:
    """Kabsch's fit. Where the vectors leave it open, the least rotation is taken."""
    products = onto.T @ vectors
    left, _, right = np.linalg.svd(products + (1e-4 * np.linalg.norm(products) + 1e-12) * np.eye(3))
    return Rotation.from_matrix(left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right)


def _best_yaw(vectors: Floats, onto: Floats) -> Rotation:
    flat, flat_onto = (side[:, 0] + 1j * side[:, 1] for side in (vectors, onto))
    return Rotation.from_euler("z", np.angle(np.vdot(flat, flat_onto)))


def _levelling(up: Floats) -> Rotation:
    """The least rotation that turns `up` into z."""
    axis = np.cross(up, (0, 0, 1))
    size = np.linalg.norm(axis)
    return Rotation.from_rotvec(np.arctan2(size, up[2]) * (axis / size if size > 1e-12 else np.array([1.0, 0, 0])))


def _upright(own: Floats, other: Floats, up: str, notes: list[str]) -> Rotation:
    def misfit(axis: str) -> float:
        level = _levelling(_UP_AXES[axis]).apply(other)
        return float(np.linalg.norm(_best_yaw(own, level).apply(own) - level))

    best = min(_UP_AXES, key=misfit)
    if misfit(best) < _OTHER_UP_MISFIT * misfit(up):
        notes.append(f"Took {best} as the reference's up, because {up} does not fit.")
        up = best
    elif up != "+z":
        notes.append(f"Took {up} as the reference's up, as its format has it.")
    return _levelling(_UP_AXES[up])


def _untilted(own: Floats, other: Floats, notes: list[str]) -> Rotation:
    level = _levelling(_best_rotation(own, other).inv().apply((0, 0, 1)))
    notes.append(
        f"Tilted the reference by {np.degrees(level.magnitude()):.1f}° to fit, so a steady tilt does not show."
    )
    return level


def _transformed(series: Series, turn: Rotation, scale: float, offset_m: Floats) -> Series:
    return replace(
        series,
        points_m={name: scale * point @ turn.as_matrix().T + offset_m for name, point in series.points_m.items()},
        quats_xyzw={name: turned(quat, world=turn) for name, quat in series.quats_xyzw.items()},
    )


def _mount(own: Floats, other: Floats, time_s: Floats) -> Rotation:
    """From the IMU's axes to the reference body's. It comes from short turns, which no heading error touches."""
    own, other = _paired([own], [other], 4)
    lag = max(1, round(_TURN_OVER_S * len(time_s) / max(np.ptp(time_s), _TURN_OVER_S)))
    if len(own) <= lag:
        return Rotation.identity()
    own_turns, other_turns = (
        (Rotation.from_quat(quats[:-lag]).inv() * Rotation.from_quat(quats[lag:])).as_rotvec() for quats in (own, other)
    )
    mount = _best_rotation(other_turns, own_turns)
    misfits = [np.linalg.norm(other_turns - turns) for turns in (own_turns, mount.apply(own_turns))]
    return mount if mount.magnitude() > _OTHER_MOUNT_RAD and misfits[1] < 0.7 * misfits[0] else Rotation.identity()


def _remounted(ours: Series, theirs: Series, names: list[str], notes: list[str]) -> Series:
    quats = dict(theirs.quats_xyzw)
    for name in names:
        own, other = (Rotation.from_quat(side) for side in _paired([ours.quats_xyzw[name]], [quats[name]], 4))
        mount = (other.inv() * own).mean()
        notes.append(
            f"Removed a fixed turn of {np.degrees(mount.magnitude()):.1f}° between {name} and the reference's body."
        )
        quats[name] = turned(quats[name], body=mount)
    return replace(theirs, quats_xyzw=quats)
