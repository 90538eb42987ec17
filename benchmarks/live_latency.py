"""From the last IMU message in to joint_states out, seven simulated sensors at 100 Hz, beside a bare rclpy relay.

Also how long the fusion node takes to mark joints invalid when their sensors go quiet.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from live_graph import fed_node, fusion_command, verdict
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from limbfuse.simulation.wearer import simulate
from limbfuse_ros.messages import seconds

RATE_HZ = 100
SETTLING_S = 3.0
OUTAGES = 5


def relay_command(wearer, _folder):
    return [sys.executable, str(Path(__file__).with_name("live_relay.py")), *wearer.rig.links]


def take_answers(feeder):
    feeder.spin(0.3)
    answers = [(arrival_s, deserialize_message(data, JointState)) for arrival_s, data in feeder.answers]
    feeder.answers.clear()
    return answers


def latencies_ms(feeder, recording):
    sent_s = feeder.feed(recording)
    rows = ((seconds(answer.header.stamp) * RATE_HZ, arrival_s) for arrival_s, answer in take_answers(feeder))
    # Between two samples' stamps is the message that says that all have gone quiet.
    samples = [(round(row), arrival_s) for row, arrival_s in rows if abs(row - round(row)) < 0.01]
    return np.array([1e3 * (arrival_s - sent_s[row]) for row, arrival_s in samples if row >= SETTLING_S * RATE_HZ])


def invalid_after_ms(feeder, wearer, start_s, links):
    """A second of all sensors, and then a moment of only the first `links`."""
    before, during = wearer.between(start_s, start_s + 1.0), wearer.between(start_s + 1.0, start_s + 1.3)
    last_s = feeder.feed(before)[-1]
    feeder.feed(during, links)
    invalid_s = (s for s, answer in take_answers(feeder) if s > last_s and np.isnan(answer.position[-1]))
    return 1e3 * (next(invalid_s, np.inf) - last_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=30.0, metavar="SECONDS", help="of each node's run")
    duration_s = SETTLING_S + parser.parse_args().duration
    wearer = simulate("legs", np.inf, rate_hz=RATE_HZ)
    recording, links = wearer.between(0.0, duration_s), len(wearer.rig.links)

    with fed_node(wearer, relay_command) as feeder:
        relay = latencies_ms(feeder, recording)
    with fed_node(wearer, fusion_command) as feeder:
        fusion = latencies_ms(feeder, recording)
        outages = [
            invalid_after_ms(feeder, wearer, duration_s + 1.3 * k, 0 if k % 2 else links - 1)
            for k in range(2 * OUTAGES)
        ]

    print(f"{'Last IMU in to joint_states out, 7 sensors':<44}{'answers':>8}{'p50 ms':>8}{'p99 ms':>8}{'max ms':>8}")
    for name, delays in (("bare rclpy relay", relay), ("fusion node", fusion)):
        print(f"{name:<44}{len(delays):>8}" + "".join(f"{ms:>8.2f}" for ms in np.percentile(delays, [50, 99, 100])))
    p99, over = np.percentile(fusion, 99), np.percentile(fusion, 99) - np.percentile(relay, 99)
    one, every = max(outages[::2]), max(outages[1::2])
    prompt, safe = over <= 2 and p99 < 5, max(one, every) <= 100
    print(f"p99 over the relay's: {over:.2f} ms (target: within 2 ms, and under 5 ms): {verdict(prompt)}")
    print(
        f"Marked invalid after, at worst of {OUTAGES}: one sensor quiet {one:.0f} ms, all quiet {every:.0f} ms "
        f"(target: 100 ms): {verdict(safe)}"
    )
    return 0 if prompt and safe else 1


if __name__ == "__main__":
    sys.exit(main())
