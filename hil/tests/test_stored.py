"""A curve that is sent from flash in chunks arrives whole."""

from binascii import crc32

from ivfw.links.link import Link
from ivfw.stored import CHUNK_BYTES, Stored


def test_a_message_is_finished_after_its_file_is_deleted(tmp_path):
    path, message, sent = tmp_path / "1.json", bytes(range(256)) * 20, bytearray()
    path.write_bytes(message)
    link = Link(None, None)
    link._write = lambda data: sent.extend(data[:100]) or min(len(data), 100)
    link._enqueue(Stored(str(path)), b"end")
    link._flush()
    assert 0 < len(sent) < len(message)
    link.let_go_of(str(path))
    path.unlink()
    while link._flush():
        pass
    assert sent == message + b"end"


def test_search_and_checksum_cross_chunks(tmp_path):
    path, message = tmp_path / "1.json", b"x" * (CHUNK_BYTES - 2) + b"null" + b"x" * CHUNK_BYTES
    path.write_bytes(message)
    stored = Stored(str(path))
    assert stored.contains(b"null") and not stored.contains(b"none")
    assert stored.checksum() == crc32(message)
