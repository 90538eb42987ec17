"""The drivers' cost, and how well they rebuild sample times from late arrivals in bursts. All on emulated bytes."""

import time
from functools import partial

import numpy as np

from limbfuse.devices.drivers import PROTOCOLS
from limbfuse.devices.timing import timer_for
from limbfuse.simulation.emulators import firmware

DEVICES = {
    "xsens": ("xsens", {}, firmware.Xsens),
    "xsens, legacy": ("xsens", {}, partial(firmware.Xsens, legacy=True)),
    "yost, v3": ("yost", {}, firmware.Yost),
    "yost, legacy": ("yost", {}, partial(firmware.Yost, legacy=True)),
    "witmotion, serial": ("witmotion", {}, firmware.WitMotion),
    "witmotion, Bluetooth": ("witmotion", {"address": ""}, partial(firmware.WitMotion, bluetooth=True)),
    "movella_dot": ("movella_dot", {}, firmware.MovellaDot),
    "text": ("text", {"udp": 0}, firmware.TextBoard),
}
SAMPLES, BURST, SKEW, MEAN_WAIT_S, SETTLING_S = 12_000, 4, 0.001, 0.005, 10.0


def measure(driver, keys, device):
    protocol = PROTOCOLS[driver](keys, 115200)
    for step in protocol.start():
        protocol.feed(device.receive(step.command, step.characteristic or ""))
    clock_s = np.arange(SAMPLES) / device.rate_hz
    true_s = clock_s / (1 + SKEW)
    waits_s = np.random.default_rng(0).exponential(MEAN_WAIT_S, SAMPLES // BURST)
    arrival_s = np.repeat(np.maximum.accumulate(true_s[BURST - 1 :: BURST] + waits_s), BURST)
    frames = [device.sample(sample_s, np.array([1.0, 2.0, 9.5]), np.ones(3)) for sample_s in clock_s]

    timer, times_s, start_s = timer_for(protocol), [], time.process_time()
    for first in range(0, SAMPLES, BURST):
        readings = [reading for frame in frames[first : first + BURST] for reading in protocol.feed(frame)]
        times_s += [time_s for time_s, _ in timer.add(readings, float(arrival_s[first]))]
    cost_s = (time.process_time() - start_s) / SAMPLES
    settled = np.sum(true_s > SETTLING_S)
    return cost_s, np.max(arrival_s - true_s), np.abs(times_s[-settled:] - true_s[-settled:]).max()


if __name__ == "__main__":
    print(f"{'driver':22}{'µs a sample':>12}{'worst arrival, ms':>20}{'worst stamp, ms':>18}")
    for name, (driver, keys, make_device) in DEVICES.items():
        cost_s, arrival_s, stamp_s = measure(driver, keys, make_device())
        print(f"{name:22}{1e6 * cost_s:12.0f}{1e3 * arrival_s:20.1f}{1e3 * stamp_s:18.2f}")
