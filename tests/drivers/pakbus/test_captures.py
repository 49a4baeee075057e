"""The codec against bytes from real loggers and from Campbell's manuals."""

import json
from dataclasses import asdict
from datetime import UTC, datetime, timedelta

import pytest

from drivers.pakbus import messages
from drivers.pakbus.framing import Deframer, frame, signature
from drivers.pakbus.packets import courtesy_reply, decode_packet
from drivers.pakbus.records import RecordDecoder
from drivers.pakbus.tables import decode_tables, encode_tables
from drivers.pakbus.wire import Malformed, pack_nsec
from tests.support.shared import shared_path

HEADER_KEYS = {
    "link_state": "link_state",
    "dst_phy": "to_physical",
    "exp_more": "expect_more",
    "priority": "priority",
    "src_phy": "from_physical",
    "hi_proto": "protocol",
    "dst_node": "to_node",
    "hop_count": "hops",
    "src_node": "from_node",
}


def load(name):
    return json.loads(shared_path(f"campbell/pakbus/{name}").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def captures():
    published = load("packets.json")
    return {entry["name"]: entry for entry in published["packets"] + published["bodies"]}


@pytest.fixture(scope="module")
def packets(captures):
    return {
        name: decode_packet(*Deframer().feed(bytes.fromhex(entry["frame_hex"])))
        for name, entry in captures.items()
        if "frame_hex" in entry
    }


@pytest.fixture(scope="module")
def table_file():
    return shared_path("campbell/pakbus/cr1000_os24.tdf").read_bytes()


def test_every_packet_decodes_and_encodes_to_the_same_frame(captures, packets):
    assert len(packets) == 22
    for name, packet in packets.items():
        entry = captures[name]
        assert {key: getattr(packet, HEADER_KEYS[key]) for key in entry["header"]} == entry["header"]
        message = entry["message"] or {"type": None, "tran": 0}
        assert (packet.kind, packet.transaction) == (message["type"], message["tran"])
        assert signature(packet.encode()) == entry["content_signature"]
        assert frame(packet.encode()).hex().upper() == entry["frame_hex"]


def test_commands_equal_the_manuals(packets):
    assert packets["clock_check_command"].body[2:] == pack_nsec(0)
    assert packets["tdf_upload_command"].body[2:] == messages.upload_command("CPU:Def.tdf", 0, 128)
    newest = messages.collect_command(messages.Mode.NEWEST, 3, 17173, 60)
    assert packets["collect_newest_60_command"].body[2:] == newest


def test_clock_replies(packets):
    real = messages.decode_clock(packets["clock_response"].body[1:])
    assert real == datetime(2012, 7, 26, 9, 40, 26, 990000, UTC)
    odd = messages.decode_clock(packets["clock_response_manual"].body[1:])
    assert abs(odd - datetime(2004, 11, 15, 15, 14, 41, tzinfo=UTC)) < timedelta(seconds=1)


def test_program_statistics(captures, packets):
    name = "programming_statistics_response"
    decoded = asdict(messages.decode_statistics(packets[name].body[1:]))
    assert decoded.pop("compile_time") == datetime(2012, 7, 13, 9, 49, 2, 10000, UTC)
    assert decoded.pop("state") == 1
    assert decoded.items() <= captures[name]["message"].items()


def test_upload_replies(packets, table_file):
    assert messages.decode_upload(packets["tdf_upload_response_first_512"].body[1:]) == (0, table_file[:512])
    assert messages.decode_upload(packets["upload_response_code_0d"].body[1:]) == (108, b"")


def test_ring_and_hello_are_answered_as_the_manual_says(packets):
    assert courtesy_reply(packets["ring"]) == packets["ready"]
    answer = courtesy_reply(packets["hello_command_from_logger"])
    assert (answer.kind, answer.transaction, answer.to_node, answer.from_node) == (0x89, 220, 1, 2050)
    assert answer.body == b"\x00\x02" + (720).to_bytes(2)
    for name in ("ready", "broadcast_header_only", "devconfig_get_settings_response"):
        assert courtesy_reply(packets[name]) is None


def test_table_file(table_file):
    tables = decode_tables(table_file)
    assert [table.signature for table in tables] == [14472, 40615, 46224]
    assert encode_tables(tables) == table_file
    for table, expected in zip(tables, load("cr1000_os24.tdf.json")["tables"], strict=True):
        assert (table.number, table.name, table.size) == (
            expected["number"],
            expected["name"],
            expected["size"],
        )
        assert table.interval_s == expected["interval"][0]
        assert RecordDecoder(table).stamped_bytes == 8 + expected["record_bytes"]
        assert [(f.name, f.type_code, f.units, f.dimension, list(f.shape)) for f in table.fields] == [
            (f["name"], f["type"], f["units"], f["dimension"], f["sub_dims"]) for f in expected["fields"]
        ]


@pytest.mark.parametrize("length", range(0, 4809, 512))
def test_a_table_file_cut_at_a_chunk_is_refused(table_file, length):
    with pytest.raises(Malformed):
        decode_tables(table_file[:length])


def test_collected_records(captures, table_file):
    entry = captures["collect_data_response_table1"]
    decoder = RecordDecoder(decode_tables(table_file)[1])
    page = decoder.page(bytes.fromhex(entry["hex"]))
    assert not page.more
    names = entry["decoded"]["field_names"]
    assert [(r.number, r.time.isoformat(), r.values) for r in decoder.records(page.rows)] == [
        (r["record"], r["time"] + "+00:00", dict(zip(names, r["values"], strict=True)))
        for r in entry["decoded"]["records"]
    ]
