"""What is said when a prerequisite is missing, and the tf2_msgs that limbfuse builds."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    ("missing", "remedy"), [("python3", "Python 3.10"), ("c++", "install g++"), ("cmake", "cmake")]
)
def test_make_names_a_missing_prerequisite(tmp_path, missing, remedy):
    tools = {
        "python3": os.path.realpath(sys.executable),
        **{name: shutil.which(name) for name in ("uname", "c++", "cmake")},
    }
    if not all(tools.values()) or os.uname().machine != "x86_64":
        pytest.skip("needs a computer on which ROS 2 can come from wheels")
    for name in tools.keys() - {missing}:
        (tmp_path / name).symlink_to(tools[name])
    shutil.copy(ROOT / "setup.py", tmp_path)
    made = run(shutil.which("make"), "-f", ROOT / "Makefile", "setup", cwd=tmp_path, env={"PATH": str(tmp_path)})
    assert made.returncode
    assert remedy in made.stderr
    assert not (tmp_path / ".venv").exists()


def test_without_ros_the_remedy_is_named():
    without_site_packages = sys.executable, "-S", "-m", "limbfuse_ros.environment"
    prepared = run(*without_site_packages, env={"PYTHONPATH": str(ROOT / "src")})
    assert prepared.returncode == 1
    assert "Source your ROS 2 installation" in prepared.stderr
    assert "Traceback" not in prepared.stderr


def test_a_real_tf2_msgs_is_never_shadowed(tmp_path):
    """Sourcing ROS 2 puts its packages on PYTHONPATH."""
    (tmp_path / "tf2_msgs").mkdir()
    (tmp_path / "tf2_msgs/__init__.py").touch()
    script = (
        "from limbfuse_ros.environment import prepare_ros; prepare_ros(); import tf2_msgs; print(tf2_msgs.__file__)"
    )
    found = run(sys.executable, "-c", script, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert found.stdout.startswith(str(tmp_path))
