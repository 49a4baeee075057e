"""A Modbus client for many units on one line, and the numbers that registers hold."""

from drivers.link import Parity
from drivers.modbus.bus import ModbusBus, Refused
from drivers.modbus.line import Framing, framing_of, line_of, network_endpoint
from drivers.modbus.registers import RegisterType, WordOrder, decode, decode_text, encode, register_count

__all__ = [
    "Framing",
    "ModbusBus",
    "Parity",
    "Refused",
    "RegisterType",
    "WordOrder",
    "decode",
    "decode_text",
    "encode",
    "framing_of",
    "line_of",
    "network_endpoint",
    "register_count",
]
