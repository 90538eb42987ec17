"""Eight simulated hours of a leg, mostly at rest: memory must stay flat, and the angles must not drift."""

import argparse
import os
import resource

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from limbfuse import Tracker
from limbfuse.simulation.wearer import simulate

HOUR_S = 3600.0
REST_S = (600.0, 2400.0)  # half an hour of every hour
TARGET_DEG_PER_MINUTE = 0.01


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=8)
    hours = parser.parse_args().hours
    rests = [(hour * HOUR_S + REST_S[0], hour * HOUR_S + REST_S[1]) for hour in range(hours)]
    sim = simulate("leg", hours * HOUR_S, standing_s=3.0, rests_s=rests)
    tracker, kept, memory_mb = Tracker(sim.rig, sim.calibration), [], []
    for row, estimate in enumerate(sim.feed(tracker)):
        if row % 97 == 0 and estimate.time_s > 60:
            kept.append(np.array([estimate.time_s, *estimate.angles_rad.values()]))
        if estimate.time_s > (len(memory_mb) + 0.9) * HOUR_S:
            memory_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)

    time_s, angles = np.array(kept)[:, 0], np.array(kept)[:, 1:]
    truth = sim.truth(time_s).angles_rad
    resting = (time_s % HOUR_S > REST_S[0] + 10) & (time_s % HOUR_S < REST_S[1])
    print(f"{hours} simulated hours of a leg at 100 Hz, with its true calibration. Degrees, and degrees a minute.")
    print(f"{'angle':20}{'RMS':>7}{'largest':>9}{'drift':>10}{'worst drift in a rest':>23}")
    drifts = []
    for name, ours in zip(estimate.angles_rad, angles.T, strict=True):
        error = np.degrees(ours - truth[name])
        spans = (resting & (time_s // HOUR_S == hour) for hour in range(hours))
        in_rest = max(abs(np.polyfit(time_s[span] / 60, error[span], 1)[0]) for span in spans)
        drifts.append(abs(np.polyfit(time_s / 60, error, 1)[0]))
        print(f"{name:20}{np.sqrt(np.mean(error**2)):7.2f}{np.abs(error).max():9.2f}{drifts[-1]:10.5f}{in_rest:23.4f}")
    print("Peak memory by the hour, MB, with this script's own list:", *(f"{mb:.0f}" for mb in memory_mb))
    print("Notices:", *(tracker.pop_notices() or ["none"]), sep="\n  ")
    met = max(drifts) < TARGET_DEG_PER_MINUTE
    print(f"Drift over the whole run under {TARGET_DEG_PER_MINUTE}° a minute: {'ok' if met else 'SHORT'}")
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
