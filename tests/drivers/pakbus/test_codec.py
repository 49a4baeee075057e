import contextlib
import math
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.pakbus import messages
from drivers.pakbus.datatypes import ASCII, FP2, IEEE4, SEC
from drivers.pakbus.framing import Deframer, frame, signature
from drivers.pakbus.packets import Packet, courtesy_reply, decode_packet
from drivers.pakbus.records import RecordDecoder, ValueDecoder
from drivers.pakbus.tables import Field, Table, decode_tables, encode_tables
from drivers.pakbus.wire import Malformed, Reader, pack_nsec

awkward = st.lists(st.sampled_from(b"\xbc\xbd\xdc\xdd\x00"), min_size=4, max_size=30).map(bytes)
contents = st.binary(min_size=4, max_size=1008) | awkward
nodes, nibbles, octets = st.integers(0, 4095), st.integers(0, 15), st.integers(0, 255)
pairs = st.integers(0, 3)
TABLE = Table("T", 10, 60 * 10**9, (Field("A", FP2),), number=2)


def test_check_values():
    assert signature(b"123456789") == 0xE0C1
    assert frame(bytes.fromhex("90010FFE")) == bytes.fromhex("BD90010FFE71D2BD")


@given(st.lists(contents, max_size=5), st.lists(st.integers(0, 200)))
def test_frames_survive_any_chunking(sent, cuts):
    stream, deframer = b"".join(map(frame, sent)), Deframer()
    chunks = [stream[start:end] for start, end in pairwise([0, *sorted(cuts), None])]
    assert [content for chunk in chunks for content in deframer.feed(chunk)] == sent
    assert deframer.damaged == 0


@given(st.binary(max_size=3000) | awkward, contents)
def test_the_frame_after_garbage_is_found(garbage, content):
    assert Deframer().feed(garbage + frame(content))[-1] == content


@given(st.binary(min_size=1, max_size=50), st.integers(1, 3000))
def test_the_buffer_is_bounded(noise, repeats):
    deframer = Deframer()
    for _ in range(4):
        deframer.feed(noise * repeats)
        assert len(deframer.pending) <= 2021
    assert deframer.feed(frame(b"next"))[-1] == b"next"


def test_no_flipped_bit_passes():
    sound = frame(b"a packet of some length")
    for bit in range(8, 8 * len(sound) - 8):
        assert Deframer().feed((int.from_bytes(sound) ^ 1 << bit).to_bytes(len(sound))) == []


def test_the_longest_packet_passes_even_if_all_quoted():
    assert Deframer().feed(frame(b"\xbd" * 1008)) == [b"\xbd" * 1008]
    with pytest.raises(ValueError, match="1009"):
        frame(bytes(1009))


@given(
    st.tuples(
        nibbles, nodes, nodes, nibbles, nodes, nodes, octets, octets, st.binary(), pairs, pairs, nibbles
    )
)
def test_packets_round_trip(parts):
    packet = Packet(*parts)
    assert decode_packet(packet.encode()) == packet


@given(st.integers(-(2**31) * 10**9, 2**31 * 10**9 - 1))
def test_times_round_trip(nanoseconds):
    assert Reader(pack_nsec(nanoseconds)).nsec() == nanoseconds


def test_both_words_of_a_negative_adjustment_are_negative():
    assert Reader(pack_nsec(-1_500_000_000)).unpack(">ii") == (-1, -500_000_000)


@given(st.lists(st.tuples(st.text("aZ_°", min_size=1), st.integers(1, 28), st.integers(1, 99)), max_size=4))
def test_tables_round_trip(declared):
    fields = tuple(Field(name, code, name, dimension=size, shape=(size,)) for name, code, size in declared)
    table = replace(TABLE, fields=fields, number=1)
    assert [replace(found, signature=0) for found in decode_tables(encode_tables([table]))] == [table]


@given(st.sampled_from([b"", b"\x01", b"\x00\x02", encode_tables([TABLE])[:28]]), st.binary(max_size=80))
def test_decoders_raise_only_malformed(start, noise):
    decoders = (decode_tables, RecordDecoder(TABLE).page, messages.decode_statistics, messages.decode_clock)
    for decode in (*decoders, lambda content: courtesy_reply(decode_packet(content))):
        with contextlib.suppress(Malformed):
            decode(start + noise)


@pytest.mark.parametrize(
    ("code", "raw", "expected"),
    [
        (FP2, "4551", 13.61),
        (FP2, "A7E0", -201.6),
        (FP2, "9FFE", math.nan),
        (FP2, "1FFF", math.inf),
        (FP2, "9FFF", -math.inf),
        (IEEE4, "7FFFFFFF", math.nan),
        (6, "80000000", math.nan),
        (6, "FFFFFFFE", -2),
        (28, "FFFFFFFF", True),
        (24, "0000C03F", 1.5),
        (19, "FEFF", -2),
        (23, "3C0000000065CD1D", datetime(1990, 1, 1, 0, 1, 0, 500000, UTC)),
    ],
)
def test_values(code, raw, expected):
    assert repr(ValueDecoder([Field("A", code)]).decode(bytes.fromhex(raw))["A"]) == repr(expected)


def test_strings_are_cut_and_decoded_leniently():
    decoder = ValueDecoder([Field("S", ASCII, dimension=8, shape=(2, 4))])
    assert decoder.decode(b"\xb0C\0xab  ") == {"S(1)": "°C", "S(2)": "ab"}


def test_array_columns_run_last_index_fastest():
    assert Field("T", IEEE4, first_index=2, dimension=3, shape=(2, 2)).columns == (
        "T(1,2)",
        "T(2,1)",
        "T(2,2)",
    )


@pytest.mark.parametrize("fields", [[Field("A", 15)], [Field("A", FP2), Field("A", FP2)]])
def test_what_cannot_be_read_is_refused(fields):
    with pytest.raises(Malformed):
        ValueDecoder(fields)


def test_event_records_carry_their_own_times_and_numbers_wrap():
    decoder = RecordDecoder(replace(TABLE, interval_ns=0, time_type=SEC))
    page = decoder.page(bytes.fromhex("0002 7FFFFFFF 0002  00000005 0001  00000009 0002  01"))
    assert page.more
    assert [(r.number, r.time.second, r.values["A"]) for r in decoder.records(page.rows)] == [
        (0x7FFFFFFF, 5, 1.0),
        (0, 9, 2.0),
    ]


@pytest.mark.parametrize("body", ["", "0003 00000000 0000 00", "0002 00000000 0002 0000000000000000 0001 00"])
def test_a_reply_that_is_short_or_of_another_table_is_refused(body):
    with pytest.raises(Malformed):
        RecordDecoder(TABLE).page(bytes.fromhex(body))
