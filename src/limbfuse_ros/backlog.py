"""Takes the IMU messages that have queued up, so that the fusion node knows how far behind it is."""

import heapq
import time
from collections.abc import Iterable, Sequence

from rclpy.subscription import Subscription

from limbfuse_ros.messages import imu_sample
from limbfuse_ros.pace import Sample

Queued = tuple[int, Sample, float]  # link, sample, how long it has waited


def with_backlog(subscriptions: Sequence[Subscription], link: int, data: bytes) -> Iterable[Queued]:
    """The message that a callback got. If another waits behind it, then all that wait, in order of time."""
    behind = _take_all(subscriptions[link])
    if not behind:
        return ((link, imu_sample(data), 0.0),)
    queues = [
        [(data, behind[0][1]), *behind] if k == link else _take_all(subscription)
        for k, subscription in enumerate(subscriptions)
    ]
    return heapq.merge(*(_aged(k, queue) for k, queue in enumerate(queues)), key=lambda queued: queued[1][0])


def _take_all(subscription: Subscription) -> list[tuple[bytes, int]]:
    """Each with the time at which it was sent. No executor offers this, and the events executor drops that time."""
    taken: list[tuple[bytes, int]] = []
    with subscription.handle:
        while message := subscription.handle.take_message(subscription.msg_type, True):
            taken.append((message[0], message[1]["source_timestamp"]))
            if len(taken) == subscription.qos_profile.depth:  # a flood must not keep it here
                break
    return taken


def _aged(link: int, queue: list[tuple[bytes, int]]) -> list[Queued]:
    """Stamps overstate the wait of a fast replay, and a sender's clock may be off, so the lesser of the two counts."""
    samples, now_ns = [imu_sample(data) for data, _ in queue], time.time_ns()
    return [
        (link, sample, min(abs(now_ns - sent_ns) * 1e-9, abs(samples[-1][0] - sample[0])))
        for sample, (_, sent_ns) in zip(samples, queue, strict=True)
    ]
