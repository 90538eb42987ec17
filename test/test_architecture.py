"""Imports point one way, and the public API stays as it was released."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import limbfuse

SOURCE = Path(__file__).resolve().parents[1] / "src"


def imported_by(package):
    for path in sorted((SOURCE / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.partition(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module:
                yield path, node.module.partition(".")[0]


def is_ros(name):
    return name.endswith(("_msgs", "_srvs", "_interfaces")) or name.startswith(("rclpy", "tf2_", "launch", "ament_"))


def test_the_library_imports_neither_ros_nor_the_layers_above():
    assert [(p, name) for p, name in imported_by("limbfuse") if is_ros(name) or name.startswith("limbfuse_")] == []


def test_the_nodes_do_not_import_the_command_line():
    assert [path for path, name in imported_by("limbfuse_ros") if name == "limbfuse_cli"] == []


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from limbfuse_cli.main import cli; cli(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "track" in printed
    assert not {"numba", "scipy", "rclpy", "matplotlib"} & set(printed)


@pytest.mark.parametrize("name", limbfuse.__all__)
def test_every_public_name_is_there_and_documented(name):
    public = getattr(limbfuse, name)
    assert not callable(public) or inspect.getdoc(public)
    assert f"`{name}" in (SOURCE.parent / "docs/api.md").read_text()
