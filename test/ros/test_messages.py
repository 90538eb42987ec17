"""The bytes that the nodes read and write themselves, against ROS's own serialisation."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu

from limbfuse_ros.messages import ImuEncoder, imu_sample, seconds, stamp

frames = st.text(st.characters(min_codepoint=1, max_codepoint=0x2FF), max_size=20)
times = st.floats(-1e6, 2e9)
vectors = st.tuples(*[st.floats(-1e6, 1e6)] * 3)


@given(frames, times, vectors, vectors)
def test_imu_bytes_are_what_ros_reads_and_writes(frame, time_s, acc, gyro):
    message = deserialize_message(ImuEncoder(frame).encode(time_s, acc, gyro), Imu)
    assert message.header.frame_id == frame
    assert message.header.stamp == stamp(time_s)
    assert seconds(message.header.stamp) == pytest.approx(time_s, rel=0, abs=3e-7)
    assert message.orientation_covariance[0] == -1
    for vector, values in ((message.linear_acceleration, acc), (message.angular_velocity, gyro)):
        assert (vector.x, vector.y, vector.z) == values
    assert imu_sample(serialize_message(message)) == (seconds(message.header.stamp), acc, gyro)


def test_big_endian_imu_is_read():
    values = [0.0] * 13 + [1.0, 2.0, 3.0] + [0.0] * 9 + [4.0, 5.0, 6.0] + [0.0] * 9
    data = bytes(4) + struct.pack(">iII4s37d", 7, 500_000_000, 4, b"imu\0", *values)
    assert deserialize_message(data, Imu).linear_acceleration.z == 6.0
    assert imu_sample(data) == (7.5, (4.0, 5.0, 6.0), (1.0, 2.0, 3.0))


def test_a_rate_marked_as_absent_is_not_taken_for_zero():
    message = Imu()
    message.angular_velocity_covariance[0] = -1
    _, acc, gyro = imu_sample(serialize_message(message))
    assert acc == (0, 0, 0)
    assert np.isnan(gyro).all()


def test_a_message_cut_short_holds_no_sample():
    time_s, acc, gyro = imu_sample(serialize_message(Imu())[:40])
    assert np.isnan([time_s, *acc, *gyro]).all()
