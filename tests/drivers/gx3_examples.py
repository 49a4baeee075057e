"""One pose in both protocols, laid out from MicroStrain's manuals without the codecs under test.

Roll 0, pitch -30°, yaw 135°, 10 s after power-up.
"""

import math

_C, _S, _H = math.cos(math.radians(30)), 0.5, math.sqrt(0.5)
MATRIX = ((-_H * _C, _H * _C, _S), (-_H, -_H, 0.0), (_H * _S, -_H * _S, _C))

_MATRIX_HEX = "BF1CC471 3F1CC471 3F000000 BF3504F3 BF3504F3 00000000 3EB504F3 BEB504F3 3F5DB3D7"
SINGLE_BYTE_MATRIX = bytes.fromhex(f"C5 {_MATRIX_HEX} 00098968 0FEE")
SINGLE_BYTE_EULER = bytes.fromhex("CE 00000000 BF060A92 4016CBE4 00098968 052E")
SINGLE_BYTE_STREAM = bytes.fromhex("C4 CE 00098968 028C")
SINGLE_BYTE_ACTIVE = bytes.fromhex("D4 01 00D5")
SINGLE_BYTE_FIRMWARE = bytes.fromhex("E9 00000467 0154")
SINGLE_BYTE_NAME = bytes.fromhex("EA 02 202020202020 33444D2D4758332D3235 0403")
SINGLE_BYTE_ERROR = bytes.fromhex("21 0021")

MIP_PING = bytes.fromhex("7565 0102 0201 E0C6")
MIP_PING_ACK = bytes.fromhex("7565 0104 04F10100 D56A")
MIP_IDLE = bytes.fromhex("7565 0102 0202 E1C7")
MIP_IDLE_ACK = bytes.fromhex("7565 0104 04F10200 D66C")
MIP_RESUME = bytes.fromhex("7565 0102 0206 E5CB")
MIP_DEVICE_INFO = bytes.fromhex("7565 0102 0203 E2C8")
MIP_BASE_RATE = bytes.fromhex("7565 0C02 0206 F0F7")
MIP_BASE_RATE_ACK = bytes.fromhex("7565 0C08 04F10600 048303E8 5BF5")
MIP_POLL_MATRIX = bytes.fromhex("7565 0C07 07010001090000 FFF3")
MIP_POLL_EULER = bytes.fromhex("7565 0C07 070100010C0000 02FC")
MIP_POLL_ACK = bytes.fromhex("7565 0C04 04F10100 E0AC")
MIP_POLL_NACK = bytes.fromhex("7565 0C04 04F10103 E3AF")
MIP_STREAM_OFF = bytes.fromhex("7565 0C05 0511010100 0319")
MIP_EULER = bytes.fromhex("7565 800E 0E0C 00000000 BF060A92 4016CBE4 E815")
MIP_MATRIX = bytes.fromhex(f"7565 8026 2609 {_MATRIX_HEX} DEF4")
