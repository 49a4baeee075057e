"""What a simulated CR1000 does wrong, or does where the documents leave it open."""

from dataclasses import dataclass
from typing import Literal


@dataclass
class Cr1000Faults:
    """Set these at any time. The counts run down as commands are hit."""

    drop_adjustment_replies: int = 0  # moves the clock, then says nothing
    ignore_adjustments: int = 0  # the command itself is lost
    drop_chunk_at_offset: int | None = None  # of the table definitions, once
    refuse_read_at_end: bool = False  # of the table definitions
    please_waits: int = 0
    please_wait_s: float = 0.3  # real time
    delivery_failures: int = 0
    unterminated_replies: int = 0
    duplicate_replies: bool = False
    chatter: bool = False  # Hello, Ring, a bare Ready, a bare header and strangers' packets before each reply
    empty_reply: Literal["no block", "count 0", "count 0 and time"] = "no block"
    max_packet_bytes: int = 1000
