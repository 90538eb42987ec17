"""limbfuse track: recordings in, result files out."""

import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import click

_NOTICES_SHOWN = 3  # of one kind from one source; notices.csv holds them all


@dataclass(frozen=True)
class _Job:
    recording: Path
    out: Path
    calibration: Path | None
    rig: Path | None
    filter: str
    smooth: bool
    report: bool


@click.command("track")
@click.argument("recordings", metavar="RECORDING...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="Folder for the results.")
@click.option("--calibration", type=click.Path(path_type=Path), metavar="FILE", help="From `limbfuse calibrate`.")
@click.option("--rig", type=click.Path(path_type=Path), metavar="FILE", help="For a bag that does not carry its rig.")
@click.option("--filter", type=click.Choice(["ekf", "srukf", "attitude"]), default="ekf", show_default=True)
@click.option("--smooth", is_flag=True, help="Use the whole recording for every row.")
@click.option("--no-report", is_flag=True, help="Write neither report.html nor the movement measures.")
def command(recordings, out, calibration, rig, filter, smooth, no_report) -> None:
    """Turn recordings into joint angles, joint centres and a report."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for line in _track(_Job(recordings[0], out, calibration, rig, filter, smooth, not no_report)):
        click.echo(line, err=True)


def _track(job: _Job) -> list[str]:
    from limbfuse.calibration.file import load_calibration
    from limbfuse.playback import Playback
    from limbfuse.recordings.load import load_recording
    from limbfuse.recordings.rig_file import load_rig
    from tqdm import tqdm

    from limbfuse.recordings import results
    from limbfuse.recordings.new_folder import refuse_taken, staged
    from limbfuse.tracking import track_into

    refuse_taken(job.out, (*results.TABLES, results.CALIBRATION, results.NOTICES, results.SETTINGS))
    recording = load_recording(job.recording, load_rig(job.rig) if job.rig else None)
    calibration = load_calibration(job.calibration, recording.rig) if job.calibration else recording.calibration
    playback = Playback(recording, calibration, filter=job.filter, smooth=job.smooth)
    origin = {"recording": str(job.recording.resolve())}
    with staged(job.out, last=results.SETTINGS) as stage, tqdm(total=playback.rows, unit=" rows", disable=None) as bar:
        notices = track_into(stage, recording, playback, origin, bar.update)
    return [str(notice) for notice in notices]
