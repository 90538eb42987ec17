"""Fifteen simulated sensors at 100 Hz into the fusion node, which is held to one core. Nothing may be dropped."""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
from live_graph import fed_node, fusion_command, verdict
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from limbfuse.simulation.wearer import simulate
from limbfuse_ros.messages import seconds


def usage(pid):
    """CPU seconds so far, and resident megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=600.0, metavar="SECONDS")
    parser.add_argument("--rate", type=float, default=100.0, metavar="HZ", help="raise it to see the node overloaded")
    arguments = parser.parse_args()
    wearer = simulate("full_body", arguments.duration, rate_hz=arguments.rate)
    recording, links = wearer.recording, wearer.rig.links
    time_s = recording.imus[links[0]].time_s

    with fed_node(wearer, fusion_command, core=max(os.sched_getaffinity(0))) as feeder:
        cpu_before_s, memory_before_mb = usage(feeder.process.pid)
        sent_s = np.array(feeder.feed(recording))
        cpu_s, memory_mb = usage(feeder.process.pid)
        feeder.spin(2.5)

    answers = [(arrival_s, deserialize_message(data, JointState)) for arrival_s, data in feeder.answers]
    arrival_s, stamp_s = np.array([(arrival_s, seconds(answer.header.stamp)) for arrival_s, answer in answers]).T
    rows = np.searchsorted(time_s, stamp_s - 1e-6).clip(max=len(time_s) - 1)
    on_sample = np.abs(time_s[rows] - stamp_s) < 1e-6
    delays_ms = 1e3 * (arrival_s - sent_s[rows])[on_sample]
    sent, received = len(links) * len(time_s), sum(int(feeder.statuses[link]["received"]) for link in links)
    merged, answered = int(feeder.statuses["load"]["merged"]), len(set(rows[on_sample]))

    print(f"{len(links)} sensors at {arguments.rate:g} Hz for {arguments.duration:g} s, on one core")
    print(f"{'IMU messages received':<32}{received} of {sent}")
    print(f"{'averaged to keep up':<32}{merged}")
    print(f"{'joint_states':<32}{answered} of {len(time_s)}")
    print(
        f"{'delay p50, p99, max':<32}" + ", ".join(f"{ms:.1f}" for ms in np.percentile(delays_ms, [50, 99, 100])), "ms"
    )
    print(f"{'share of the core':<32}{(cpu_s - cpu_before_s) / (sent_s[-1] - sent_s[0]):.0%}")
    print(f"{'memory before, after':<32}{memory_before_mb:.0f}, {memory_mb:.0f} MB")
    whole = received == sent and not merged and answered == len(time_s)
    print(f"Nothing dropped: {verdict(whole)}")
    return 0 if whole else 1


if __name__ == "__main__":
    sys.exit(main())
