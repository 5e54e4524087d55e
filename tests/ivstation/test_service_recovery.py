"""One fault must not hide or hold up what comes after it."""

import errno
from pathlib import Path

from ivstation.access import Credentials, credentials
from ivstation.archive import Archive, Rejected, schema
from ivstation.service import analyst
from tests.support.archived_curves import add
from tests.support.curve_messages import curve_message
from tests.support.tools import wait_for


def test_unread_messages_are_told_apart(tmp_path):
    with Archive(tmp_path / "lab.db") as archive:
        added = [archive.add_rejected(Rejected(sender, "too large", b"")) for sender in "aba"]
    assert added == [True, True, False]


def test_an_archive_opens_while_another_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(schema, "BUSY_TIMEOUT_S", 0.05)
    with Archive(tmp_path / "lab.db") as first, first.transaction(), Archive(first.path) as second:
        assert second.unfitted() == []


def test_logins_return_after_a_passing_read_error(tmp_path, monkeypatch, caplog):
    def no_descriptors(*_):
        raise OSError(errno.EMFILE, "Too many open files")

    token = credentials.update(tmp_path / "lab.json").token
    access = Credentials.load(tmp_path / "lab.json")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", no_descriptors)
        assert [access.check_token(token) for _ in range(2)] == [False, False]
    assert access.check_token(token)
    assert caplog.text.count("every login is refused") == 1


def test_a_series_that_ends_the_worker_holds_up_no_other(tmp_path, monkeypatch):
    asked = set()

    def ask(_, task):
        if "series" in task:
            asked.add(task["series"])
            raise ChildProcessError("its process ended")

    monkeypatch.setattr(analyst.Analyst, "_ask", ask)
    monkeypatch.setattr(analyst, "RETRY_S", 0.01)
    with Archive(tmp_path / "lab.db") as archive:
        jobs = [{"id": name, "kind": "series", "count": 1} for name in "ab"]
        add(archive, [curve_message(n, job=job) for n, job in enumerate(jobs)])
        with analyst.Analyst(archive.path):
            wait_for(lambda: len(asked) == 2, 10)
    assert asked == {"a", "b"}
