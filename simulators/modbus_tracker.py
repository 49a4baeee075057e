"""A tracker's controller on Modbus, laid out by a station file's register map."""

from config.tracker_map import TrackerRegisters
from drivers.modbus import decode, encode, register_count
from drivers.roles import Pose
from simulators.modbus import ILLEGAL_ADDRESS, Refuse, Unit
from simulators.mount import Mount

__all__ = ["ModbusTrackerSimulator"]

_SCALE_FACTOR = -2
_SUNSPEC_TRACKER = 601
_COMMON_LENGTH = 66
_ONE_TRACKER_LENGTH = 48
_DUAL_AXIS = 5


class ModbusTrackerSimulator(Unit):
    """Set `alarm_bits` at any time. A map that expects model 601 gets a SunSpec chain around it."""

    def __init__(self, mount: Mount, registers: TrackerRegisters) -> None:
        super().__init__()
        self.alarm_bits = 0
        self._mount = mount
        self._map = registers
        self._width = register_count(registers.type)
        exponent = 0 if registers.scale_factor is None else _SCALE_FACTOR
        self._per_count_deg = registers.degrees_per_count * 10.0**exponent
        self._constants: dict[int, int] = {}
        if expect := registers.expect:
            self._constants |= _sunspec_chain(expect.address) if expect.value == _SUNSPEC_TRACKER else {}
            self._constants[expect.address] = expect.value
        if registers.scale_factor is not None:
            self._constants[registers.scale_factor] = encode(exponent, "int16")[0]
        self._writable = self._words(
            mount.encoder_pose(), registers.azimuth_target, registers.elevation_target
        )
        self._writable |= {command.address: 0 for command in (registers.start, registers.stop) if command}

    def read(self, function: int, address: int, count: int) -> list[int]:
        words = dict(self._writable) if function == 3 else {}
        if function == self._map.read_function:
            words = self._constants | words
            words |= self._words(self._mount.encoder_pose(), self._map.azimuth, self._map.elevation)
            if self._map.alarms is not None:
                words[self._map.alarms] = self.alarm_bits
        try:
            return [words[each] for each in range(address, address + count)]
        except KeyError:
            raise Refuse(ILLEGAL_ADDRESS) from None

    def write(self, address: int, registers: list[int]) -> None:
        written = dict(enumerate(registers, address))
        if not written.keys() <= self._writable.keys():
            raise Refuse(ILLEGAL_ADDRESS)
        self._writable |= written
        start, stop = self._map.start, self._map.stop
        if stop and written.get(stop.address) == stop.value:
            self._mount.stop()
        elif start is None or self._writable[start.address] == start.value:
            self._mount.move_to(
                Pose(*map(self._target_deg, (self._map.azimuth_target, self._map.elevation_target)))
            )

    def _target_deg(self, address: int) -> float:
        words = [self._writable[address + offset] for offset in range(self._width)]
        return decode(words, self._map.type, self._map.word_order) * self._per_count_deg

    def _words(self, pose: Pose, azimuth_at: int, elevation_at: int) -> dict[int, int]:
        words: dict[int, int] = {}
        for address, angle_deg in ((azimuth_at, pose.azimuth_deg), (elevation_at, pose.elevation_deg)):
            words.update(
                enumerate(
                    encode(angle_deg / self._per_count_deg, self._map.type, self._map.word_order), address
                )
            )
        return words


def _sunspec_chain(model_at: int) -> dict[int, int]:
    """The marker, a blank common model, model 601 with one dual-axis tracker, and the end."""
    head = [0x5375, 0x6E53, 1, _COMMON_LENGTH, *[0] * _COMMON_LENGTH]
    model = [_SUNSPEC_TRACKER, _ONE_TRACKER_LENGTH, *[0] * _ONE_TRACKER_LENGTH]
    model[10], model[27] = _DUAL_AXIS, 1
    return dict(enumerate([*head, *model, 0xFFFF, 0], model_at - len(head)))
