"""The whole speed table, as `make bench` prints it. It takes about a quarter of an hour, and wants a quiet machine."""

import os
import subprocess
import sys
from pathlib import Path

PARTS = ("filter_cost.py", "track_cost.py", "live_latency.py", "live_endurance.py")


def main():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    short = []
    for part in PARTS:
        if subprocess.run([sys.executable, Path(__file__).with_name(part)], env=environment).returncode:
            short.append(part)
        print(flush=True)
    print(f"A target was missed in {', '.join(short)}" if short else "every target met")
    return 1 if short else 0


if __name__ == "__main__":
    raise SystemExit(main())
