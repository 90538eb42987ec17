"""Segments, joints, anatomical frames and angles."""
