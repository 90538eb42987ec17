"""Runs nodes as processes, starts again those that die, and leaves none behind. Importing this needs no ROS."""

import json
import sys

from limbfuse_ros.graph import NodeSpec


def node_command(spec: NodeSpec, namespace: str = "") -> list[str]:
    command = [sys.executable, "-m", spec.module, "--ros-args", "-r", f"__node:={spec.name}"]
    if namespace:
        command += ["-r", f"__ns:=/{namespace.strip('/')}"]
    for name, value in spec.parameters.items():
        # ROS reads the value as YAML, so a path such as 007 has to be quoted.
        command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return command
