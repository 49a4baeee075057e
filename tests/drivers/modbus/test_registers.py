import pytest
from pymodbus.client import ModbusTcpClient

from drivers.modbus import decode, decode_text, encode

VALUES = {
    "int16": -2,
    "uint16": 65000,
    "int32": -123456,
    "uint32": 4_000_000_001,
    "int64": -(2**53) - 1,
    "uint64": 2**63 + 5,
    "float32": 1234.5,
    "float64": -1234.5678,
}


@pytest.mark.parametrize(("order", "their_order"), [("high-first", "big"), ("low-first", "little")])
@pytest.mark.parametrize(("kind", "value"), VALUES.items())
def test_numbers_agree_with_pymodbus(kind, value, order, their_order):
    theirs = ModbusTcpClient.convert_to_registers(value, ModbusTcpClient.DATATYPE[kind.upper()], their_order)
    assert encode(value, kind, order) == theirs
    assert decode(theirs, kind, order) == value


@pytest.mark.parametrize(("value", "kind"), [(-1, "uint16"), (float("nan"), "int32"), (1e40, "float32")])
def test_what_does_not_fit_is_refused(value, kind):
    with pytest.raises(ValueError, match="does not fit"):
        encode(value, kind)


def test_text_ends_at_nul_and_loses_control_characters():
    assert decode_text([0x411B, 0x4220, 0x0043]) == "AB"
