"""Finds a fixed depth camera's rotation from the shape of the body that it sees."""

from limbfuse.samples import SKELETON_POINTS

# Where each point's label goes when a camera mistakes left for right.
SKELETON_SWAPPED = [
    SKELETON_POINTS.index(name[:-2] + {"_r": "_l", "_l": "_r"}.get(name[-2:], name[-2:])) for name in SKELETON_POINTS
]
