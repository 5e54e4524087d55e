"""Who may use the API: anyone on this computer, or whoever shows the token."""

import secrets
import time
from typing import Protocol

LOGIN_LIFE_S = 7 * 24 * 3600
MAX_LOGINS = 256  # the oldest makes room


class TokenCheck(Protocol):
    def check_token(self, token: str) -> bool: ...


class Login:
    """Checks the token, and trades it for random keys so that no browser stores it."""

    def __init__(self, credentials: TokenCheck | None) -> None:
        self._credentials = credentials
        self._logins: dict[str, tuple[str, float]] = {}  # key: (token, expiry_s)

    @property
    def required(self) -> bool:
        return self._credentials is not None

    def accepts_token(self, token: str) -> bool:
        if self._credentials is None:
            return True
        return bool(token) and token.isascii() and self._credentials.check_token(token)

    def accepts_key(self, key: str) -> bool:
        """A login ends with its time, or when its token is replaced."""
        token, expiry_s = self._logins.get(key, ("", 0))
        return expiry_s > time.time() and self.accepts_token(token)

    def begin(self, token: str) -> str:
        """The key of a new login."""
        if len(self._logins) >= MAX_LOGINS:
            del self._logins[next(iter(self._logins))]
        key = secrets.token_urlsafe(32)
        self._logins[key] = (token, time.time() + LOGIN_LIFE_S)
        return key

    def end(self, key: str) -> None:
        self._logins.pop(key, None)
