"""limbfuse demo: the live graph on a simulated wearer, with no screen and no hardware."""

import os
import tempfile
from pathlib import Path

import click

_BAG = "bag"
_QUIET_CALIBRATION = ("--log-level", "calibration:=warn")  # the wearer shows what that node would log


@click.command("demo")
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Keep the bag and the results here.")
def command(out: Path | None) -> None:
    """Calibrate and track a simulated leg in a real ROS 2 graph, and measure the error."""
    from limbfuse.analysis.report import write_report
    from limbfuse.calibration.file import load_calibration
    from limbfuse.playback import Playback
    from limbfuse.recordings import results
    from limbfuse.recordings.load import load_recording
    from limbfuse.recordings.new_folder import refuse_taken, staged
    from limbfuse.tracking import track_into
    from limbfuse_ros.environment import prepare_ros
    from limbfuse_ros.graph import DEMO_CALIBRATION, demo_nodes
    from limbfuse_ros.local_domain import local_domain
    from limbfuse_ros.supervisor import supervise

    if out:
        refuse_taken(out, (_BAG, *results.TABLES, results.CALIBRATION, results.NOTICES, results.SETTINGS))
    prepare_ros()
    out = out or Path(tempfile.mkdtemp(prefix="limbfuse-demo-"))
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="limbfuse-") as scratch, local_domain() as variables:
        os.environ.update(variables, RCUTILS_CONSOLE_OUTPUT_FORMAT="[{name}] {message}")
        click.echo(f"Starting the nodes, on this computer only (ROS_DOMAIN_ID={variables['ROS_DOMAIN_ID']}).")
        if not supervise(demo_nodes(Path(scratch), record=out / _BAG), ros_arguments=_QUIET_CALIBRATION):
            raise click.Abort
        calibration = load_calibration(Path(scratch) / DEMO_CALIBRATION)

    recording = load_recording(out / _BAG)
    with staged(out, last=results.SETTINGS) as stage:
        track_into(stage, recording, Playback(recording, calibration), {"recording": str((out / _BAG).resolve())})
        write_report(stage)
    click.echo(f"\nThe bag is {out / _BAG}. Open {out / 'report.html'} to see the movement.")
