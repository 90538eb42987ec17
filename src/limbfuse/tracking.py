"""Tracks a whole recording, into memory or into result files."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from limbfuse.calibration.model import Calibration
from limbfuse.errors import LimbfuseError, Notice
from limbfuse.playback import Playback
from limbfuse.recordings import results
from limbfuse.recordings.results import Result
from limbfuse.samples import Recording


def track(
    recording: Recording, calibration: Calibration | None = None, *, filter: str = "ekf", smooth: bool = False
) -> Result:
    """The body at every sample. A row depends on no later sample, unless `smooth` is set.

    `filter` is "ekf", "srukf" or "attitude". With no calibration, the tracker learns one as it goes.
    """
    playback = Playback(recording, calibration, filter=filter, smooth=smooth)
    result = results.join(_chunks(recording, playback))
    return replace(result, calibration=playback.calibration, notices=_notices(recording, playback))


def track_into(
    folder: Path,
    recording: Recording,
    playback: Playback,
    origin: Mapping[str, Any],
    on_rows: Callable[[int], object] = lambda rows: None,
) -> tuple[Notice, ...]:
    """Streams the result files into `folder`. `origin` joins the settings, to say where the inputs came from."""

    def counted() -> Iterator[Result]:
        for chunk in _chunks(recording, playback):
            yield chunk
            on_rows(len(chunk.time_s))

    results.write_tables(folder, counted())
    notices = _notices(recording, playback)
    results.write_context(folder, recording.rig, playback.calibration, notices, {**origin, **playback.settings})
    return notices


def _chunks(recording: Recording, playback: Playback) -> Iterator[Result]:
    chunks = results.in_chunks(playback)
    first = next(chunks, None)
    if first is None:
        raise LimbfuseError(
            f"{recording.name}: it has too few usable samples to track. Look at it with `limbfuse check`."
        )
    yield first
    yield from chunks


def _notices(recording: Recording, playback: Playback) -> tuple[Notice, ...]:
    return tuple(dict.fromkeys((*recording.notices, *playback.notices)))
