"""What adult bodies have in common: round figures for the right side, each with its spread between people."""

from typing import NamedTuple


class Bone(NamedTuple):
    proximal: str  # the names of its two ends in joints.csv, without the side
    distal: str
    direction: tuple[float, float, float]  # from the one to the other, in segment axes
    length_m: float


_DOWN = (0.0, 0.0, -1.0)
BONES = {
    "upper_arm": Bone("shoulder", "elbow", _DOWN, 0.30),
    "forearm": Bone("elbow", "wrist", _DOWN, 0.26),
    "hand": Bone("wrist", "hand", _DOWN, 0.09),
    "thigh": Bone("hip", "knee", _DOWN, 0.41),
    "shank": Bone("knee", "ankle", _DOWN, 0.41),
    "foot": Bone("ankle", "foot", (0.96, 0.0, -0.28), 0.16),
    "head": Bone("neck", "head", (0.0, 0.0, 1.0), 0.18),
}

# The middle and the spread of each joint's three angles in daily life, in degrees.
USUAL_ANGLES_DEG = {
    "trunk": ((5, 0, 0), (20, 10, 12)),
    "neck": ((5, 0, 0), (20, 12, 30)),
    "scapula": ((0, 5, 0), (12, 15, 12)),
    "shoulder": ((20, -20, 0), (45, 35, 35)),
    "elbow": ((50, -8, 10), (45, 8, 45)),
    "wrist": ((-5, 5, 0), (30, 15, 8)),
    "hip": ((20, -2, 0), (35, 12, 12)),
    "knee": ((30, 0, 0), (35, 5, 10)),
    "ankle": ((0, 0, 0), (18, 10, 10)),
}
