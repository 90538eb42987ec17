"""What every device protocol offers: bytes in, readings out, and a start-up dialogue. None does any I/O."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Reading:
    """One sample, in SI units and right-handed sensor axes."""

    acc_mps2: Vector
    gyro_radps: Vector
    device_s: float | None = None  # the device's own clock, unwrapped
    count: int | None = None  # its sample counter, unwrapped
    clipped: bool = False
    sensor_id: str | None = None  # where several sensors share a connection


@dataclass(frozen=True)
class Step:
    """Send a command, then read on until `done()` holds or `wait_s` has passed."""

    command: bytes
    wait_s: float
    done: Callable[[], bool] = lambda: False
    characteristic: str | None = None  # where a Bluetooth device takes the command


Dialogue = Generator[Step, None, None]


class Protocol(ABC):
    """One connection to one device. A reconnection gets a new instance."""

    bauds: tuple[int, ...] = (115200,)  # tried in turn when the rig names none
    notify_characteristic = ""  # where a Bluetooth device sends its data
    rate_hz: float | None = None  # the rate that the device was asked for

    def __init__(self) -> None:
        self.skipped_bytes = 0  # those that were part of no valid frame

    @abstractmethod
    def feed(self, data: bytes) -> list[Reading]:
        """Take any bytes, split anywhere, and return the samples that they complete. Never raises."""

    def start(self) -> Dialogue:
        """Configure the device and start its stream. Raises LimbfuseError if the device refuses."""
        yield from ()

    def stop(self) -> Iterable[Step]:
        """Leave the device quiet, if it should be."""
        return ()


class FramedProtocol(Protocol):
    """A protocol of checked frames, which finds the next frame after garbage by moving on one byte at a time."""

    def __init__(self) -> None:
        super().__init__()
        self._buffer = b""

    def feed(self, data: bytes) -> list[Reading]:
        buffer, at, readings = self._buffer + data, 0, []
        while at < len(buffer):
            size = self._frame_size(buffer, at)
            if size is None:
                break
            if size == 0:
                self.skipped_bytes += 1
            elif (reading := self._decode(buffer[at : at + size])) is not None:
                readings.append(reading)
            at += size or 1
        self._buffer = buffer[at:]
        return readings

    @abstractmethod
    def _frame_size(self, buffer: bytes, at: int) -> int | None:
        """The size of the valid frame that starts here: 0 if none does, None if more bytes must tell."""

    @abstractmethod
    def _decode(self, frame: bytes) -> Reading | None:
        """The sample that a valid frame completes, if any."""


def scaled(values: Iterable[float], factor: float) -> Vector:
    x, y, z = values
    return (x * factor, y * factor, z * factor)


def plausible(acc_mps2: Vector, gyro_radps: Vector) -> bool:
    """False for what no IMU measures, NaN included. One damaged frame in 256 passes a one-byte checksum."""
    return all(abs(value) < 4000.0 for value in acc_mps2) and all(abs(value) < 4000.0 for value in gyro_radps)
