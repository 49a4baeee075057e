import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from drivers.gx3 import mip, single_byte
from drivers.gx3.single_byte import Command, Reply, ReplyDecoder
from drivers.gx3.wire import unpack_matrix, unpack_text
from tests.drivers import gx3_examples as examples


def _replies_to(command):
    body_bytes = single_byte.REPLY_BYTES[command] - 3
    return st.builds(Reply, st.just(command), st.binary(min_size=body_bytes, max_size=body_bytes))


BYTE = st.integers(0, 255)
REPLIES = st.sampled_from(list(single_byte.REPLY_BYTES)).flatmap(_replies_to)
FIELDS = st.lists(st.tuples(BYTE, st.binary(max_size=83)), max_size=3).map(tuple)
PACKETS = st.builds(mip.Packet, BYTE, FIELDS)
# Plain random bytes would seldom look like the start of a frame.
FALSE_STARTS = st.sampled_from([b"\x75", b"\x75\x65", b"\x75\x65\x80\xff", b"\xcc", b"\xc5", b"\xe9"])
NOISE = st.lists(st.binary(max_size=20) | FALSE_STARTS, max_size=8).map(b"".join)
both_codecs = pytest.mark.parametrize(
    ("new_decoder", "frames"),
    [
        pytest.param(ReplyDecoder, REPLIES, id="single-byte"),
        pytest.param(mip.PacketDecoder, PACKETS, id="mip"),
    ],
)


def test_single_byte_examples_decode():
    matrix, name, firmware, mode, error = ReplyDecoder().feed(
        examples.SINGLE_BYTE_MATRIX
        + examples.SINGLE_BYTE_NAME
        + examples.SINGLE_BYTE_FIRMWARE
        + examples.SINGLE_BYTE_ACTIVE
        + examples.SINGLE_BYTE_ERROR
    )
    np.testing.assert_allclose(unpack_matrix(matrix.body), examples.MATRIX, atol=1e-7)
    assert unpack_text(name.body[1:]) == "3DM-GX3-25"
    assert firmware == Reply(0xE9, (1127).to_bytes(4, "big"))
    assert (mode, error) == (Reply(0xD4, b"\x01"), Reply(0x21))


def test_mip_examples_decode():
    ack, nack, data = mip.PacketDecoder().feed(
        examples.MIP_POLL_ACK + examples.MIP_POLL_NACK + examples.MIP_MATRIX
    )
    assert [packet.result_of(mip.POLL) for packet in (ack, nack, data)] == [0, 3, None]
    assert ack.result_of(mip.PING) is None, "the same descriptor in another set"
    np.testing.assert_allclose(unpack_matrix(data.field(0x09)), examples.MATRIX, atol=1e-7)


def test_requests_match_the_examples():
    assert single_byte.encode_request(Command.STOP_STREAM) == bytes.fromhex("FA75B4")
    assert single_byte.encode_request(Command.STREAM, 0xCE) == bytes.fromhex("C4C129CE")
    assert single_byte.encode_request(Command.MODE, 1) == bytes.fromhex("D4A34701")
    assert mip.encode_request(mip.PING) == examples.MIP_PING
    assert mip.encode_request(mip.RESUME) == examples.MIP_RESUME
    assert mip.encode_request(mip.DEVICE_INFO) == examples.MIP_DEVICE_INFO
    assert mip.encode_request(mip.POLL, 0, 1, 0x09, 0, 0) == examples.MIP_POLL_MATRIX
    assert mip.encode_request(mip.STREAM, 1, 1, 0) == examples.MIP_STREAM_OFF


@pytest.mark.parametrize(
    ("new_decoder", "frame"),
    [(ReplyDecoder, examples.SINGLE_BYTE_MATRIX), (mip.PacketDecoder, examples.MIP_MATRIX)],
    ids=["single-byte", "mip"],
)
def test_any_flipped_bit_loses_only_its_own_frame(new_decoder, frame):
    for bit in range(8 * len(frame)):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        decoder = new_decoder()
        found = decoder.feed(damaged + frame) + decoder.line_is_quiet()
        assert [each.encode() for each in found] == [frame]


@pytest.mark.parametrize("packet", ["7565 0102 0001 DEC2", "7565 0102 0501 E3CC"])
def test_mip_field_lengths_must_fill_the_payload(packet):
    assert mip.PacketDecoder().feed(bytes.fromhex(packet)) == []


@both_codecs
@given(data=st.data())
def test_round_trip(new_decoder, frames, data):
    sent = data.draw(st.lists(frames, max_size=3))
    decoder = new_decoder()
    assert decoder.feed(b"".join(frame.encode() for frame in sent)) == sent
    assert decoder.pending == b""


@both_codecs
@given(data=st.data())
def test_chunking_changes_nothing(new_decoder, frames, data):
    stream = b"".join(data.draw(st.lists(frames.map(lambda frame: frame.encode()) | NOISE, max_size=4)))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=6)))
    pieces = [stream[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    for chunks in (pieces, [bytes([byte]) for byte in stream]):
        decoder = new_decoder()
        assert [frame for chunk in chunks for frame in decoder.feed(chunk)] == new_decoder().feed(stream)


@both_codecs
@given(data=st.data(), noise=NOISE)
def test_a_frame_is_found_after_garbage(new_decoder, frames, data, noise):
    frame = data.draw(frames)
    decoder = new_decoder()
    assume(not decoder.feed(noise) and not decoder.line_is_quiet())
    assert decoder.feed(frame.encode()) + decoder.line_is_quiet() == [frame]


@pytest.mark.parametrize(("new_decoder", "longest_bytes"), [(ReplyDecoder, 79), (mip.PacketDecoder, 261)])
@given(noise=NOISE)
def test_buffers_are_bounded(new_decoder, longest_bytes, noise):
    decoder = new_decoder()
    for _ in range(10):
        decoder.feed(noise * 3)
        assert len(decoder.pending) < longest_bytes


def test_a_pause_inside_a_frame_loses_nothing():
    decoder = ReplyDecoder()
    assert decoder.feed(examples.SINGLE_BYTE_MATRIX[:20]) + decoder.line_is_quiet() == []
    assert len(decoder.feed(examples.SINGLE_BYTE_MATRIX[20:])) == 1
