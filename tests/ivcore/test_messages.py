"""The wire format, on every interpreter."""

import json
import math

import pytest

from ivcore import messages

# The check value of CRC-32 for "123456789" is cbf43926.
FRAME = b"\n@IV 123456789 cbf43926\n"


def test_encode_writes_strict_json(run):
    fields = {"name": 'µ "A"\n', "points": [0.5, math.nan], "fit": {"g_S": (-math.inf, 2**40)}}
    [payload] = run([("encode", ("curve", fields))])
    expected = {"name": fields["name"], "points": [0.5, None], "fit": {"g_S": [None, 2**40]}}
    assert json.loads(payload) == {"v": 1, "type": "curve", **expected}
    assert b"\n" not in payload
    assert run([("decode", (payload,))]) == [messages.decode(payload)]


def test_decode_names_what_is_wrong(run):
    cases = {
        b"": "JSON",
        b'{"v":1,"type":"a': "JSON",
        b'{"v":1,"type":"\xff"}': "UTF-8",
        b"[" * 2000: "JSON",
        b"[1]": "object",
        b'{"v":1,"type":3}': "type",
        b'{"type":"ack"}': "version None",
        b'{"v":2,"type":"ack"}': "version 2",
        b'{"v":true,"type":"ack"}': "version True",
    }
    for words, answer in zip(cases.values(), run(("decode", (bad,)) for bad in cases)):
        assert words in answer["MessageError"]


def test_frames_carry_the_standard_crc(run):
    lines = [FRAME, FRAME.strip(), FRAME.strip() + b"\r\n"]
    answers = run([("frame", (b"123456789",)), *(("unframe", (line,)) for line in lines)])
    assert answers == [FRAME] + [b"123456789"] * 3


def test_noise_half_lines_and_flipped_bits_are_no_frames(run):
    line = FRAME.strip()
    damaged = [b"MicroPython v1.28.0", b"\xff\x00"]
    for n in range(len(line)):
        damaged += [line[:n], line[n + 1 :], line[:n] + bytes([line[n] ^ 1]) + line[n + 1 :]]
    assert set(run(("unframe", (bad,)) for bad in damaged)) == {None}


def test_names_are_safe_in_topics_and_paths(run):
    good = ["a", "bench-2.left_1", "9" * 32]
    bad = ["", "9" * 33, "a/b", "a+", "#", "..", "-a", "a b", "é", "a\n", None, 7]
    assert run(("is_name", (name,)) for name in good + bad) == [True] * 3 + [False] * len(bad)


def test_topic():
    assert messages.topic("bench", "up", "curve") == "ivstation/bench/up/curve"


def test_a_message_error_is_a_value_error():
    with pytest.raises(ValueError, match="JSON"):
        messages.decode(b"{")
