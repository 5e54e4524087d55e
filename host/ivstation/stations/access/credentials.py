"""The credentials file. It holds only hashes, and a running service follows its changes."""

import json
import logging
import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from ivcore.messages import NAME_RULE, TOPIC_ROOT, is_name, topic
from ivstation.errors import IvstationError, UsageError
from ivstation.stations.access import secret
from ivstation.stations.access.rules import OPERATOR

FORMAT = "ivstation-credentials"
VERSION = 1
MAX_FILE_BYTES = 1 << 20
PASSWORD_FILE = "ivstation.passwd"
ACL_FILE = "ivstation.acl"

log = logging.getLogger(__name__)


class CredentialsError(IvstationError):
    """The credentials file cannot be used."""


@dataclass
class Hashes:
    token: str | None = field(default=None, repr=False)
    logins: dict[str, str] = field(default_factory=dict, repr=False)


class Credentials:
    """Checks secrets against the file as it is now. While that is unreadable, nothing passes."""

    def __init__(self, path: Path, hashes: Hashes) -> None:
        self.path = path
        self._hashes = hashes
        self._stamp: tuple[int, ...] | None = ()
        self._problem: str | None = None
        self._lock = threading.Lock()  # the broker and the web server both ask

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return cls(Path(path), _read(Path(path)))

    def check_token(self, token: str) -> bool:
        return secret.matches(token, self._current().token)

    def check_login(self, user: str, password: str) -> bool:
        return secret.matches(password, self._current().logins.get(user))

    def logins(self) -> dict[str, str]:
        """The hash of each user's password."""
        return dict(self._current().logins)

    def stations(self) -> list[str]:
        return sorted(filter(is_name, self._current().logins))

    def _current(self) -> Hashes:
        try:
            status = self.path.stat()
            stamp = (status.st_ino, status.st_ctime_ns, status.st_mtime_ns, status.st_size)
        except OSError:
            stamp = None
        with self._lock:
            # A failure may pass while the file stays the same, as when descriptors run out.
            if stamp != self._stamp or self._problem:
                try:
                    self._hashes, self._problem = _read(self.path), None
                except CredentialsError as error:
                    if str(error) != self._problem:
                        log.error("every login is refused: %s", error)
                    self._hashes, self._problem = Hashes(), str(error)
                self._stamp = stamp
            return self._hashes


@dataclass
class Issued:
    """New secrets. They exist nowhere else."""

    token: str | None = field(default=None, repr=False)
    passwords: dict[str, str] = field(default_factory=dict, repr=False)


def update(
    path: Path,
    add: Sequence[str] = (),
    revoke: Sequence[str] = (),
    new_token: bool = False,
    new_operator: bool = False,
) -> Issued:
    """Create or change the file. A station in both `revoke` and `add` gets a new password."""
    creating = not path.exists() and not revoke
    hashes = Hashes() if creating else _read(path)
    for name in dict.fromkeys(revoke):
        if not is_name(name) or hashes.logins.pop(name, None) is None:
            raise UsageError(f"{path} has no station {name!r}; nothing was changed")
    for name in add:
        if not is_name(name):
            raise UsageError(f"{name!r} cannot name a station; use {NAME_RULE}")
        if name in hashes.logins:
            raise UsageError(f"{name} has a password; to replace it, add --revoke {name}")
    users = [OPERATOR, *add] if creating or new_operator else add
    issued = Issued(passwords={user: secret.new_secret() for user in users})
    hashes.logins.update({user: secret.hashed(text) for user, text in issued.passwords.items()})
    if creating or new_token:
        issued.token = secret.new_secret()
        hashes.token = secret.hashed(issued.token)
    if issued.token or issued.passwords or revoke:
        content = {"format": FORMAT, "version": VERSION, **vars(hashes)}
        try:
            secret.write_private(path, json.dumps(content, indent=2) + "\n")
        except OSError as error:
            raise CredentialsError(f"cannot write {path}: {error.strerror}") from None
    return issued


def write_files(credentials: Credentials, folder: Path) -> list[Path]:
    """Write the same logins, and their rules, as files for Mosquitto 2."""
    passwords = [f"{user}:{hashed}" for user, hashed in credentials.logins().items()]
    rules = ["# Written by `ivstation credentials`, which overwrites it."]
    rules += [f"user {OPERATOR}", f"topic readwrite {TOPIC_ROOT}/#"]
    for name in credentials.stations():
        rules += ["", f"user {name}", f"topic write {topic(name, 'up', '+')}"]
        rules += [f"topic read {TOPIC_ROOT}/{name}/#"]
    files = {folder / PASSWORD_FILE: passwords, folder / ACL_FILE: rules}
    for path, lines in files.items():
        secret.write_private(path, "\n".join(lines) + "\n")
    return list(files)


def _read(path: Path) -> Hashes:
    advice = "`ivstation credentials FILE` creates a new one"
    try:
        with path.open("rb") as file:
            mode = os.fstat(file.fileno()).st_mode
            content = json.loads(file.read(MAX_FILE_BYTES))
    except OSError as error:
        raise CredentialsError(f"cannot read {path}: {error.strerror}; {advice}") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise CredentialsError(f"{path} is not a credentials file; {advice}")
    if content.get("version") != VERSION:
        raise CredentialsError(f"{path} is not of version {VERSION}; upgrade ivstation")
    token, logins = content.get("token"), content.get("logins")
    if not (
        isinstance(logins, dict)
        and all(user == OPERATOR or is_name(user) for user in logins)
        and all(map(secret.is_hash, (token, *logins.values())))
    ):
        raise CredentialsError(f"{path} is damaged; restore it, or delete it: {advice}")
    if os.name == "posix" and mode & 0o022:
        raise CredentialsError(f"other users can change {path}; run `chmod 600` on it")
    return Hashes(token, logins)
