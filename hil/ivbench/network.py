"""MicroPython's `network` module. Sockets are the computer's own; this is only the link's state."""

from ivbench.board import Board

STA_IF, AP_IF = 0, 1
STAT_IDLE, STAT_CONNECTING, STAT_GOT_IP = 0, 1, 3
STAT_CONNECT_FAIL, STAT_NO_AP_FOUND, STAT_WRONG_PASSWORD = -1, -2, -3
JOIN_US = 500_000

_board: Board


class _Radio:
    active = False
    joined_us: "int | None" = None
    failure = STAT_IDLE


def attach(board: Board) -> None:
    global _board
    _board = board
    _Radio.active, _Radio.joined_us, _Radio.failure = False, None, STAT_IDLE


class WLAN:
    """After an outage the link stays down until the firmware calls `connect` again."""

    IF_STA = STA_IF

    def __init__(self, interface: int = STA_IF) -> None:
        if interface != STA_IF:
            raise ValueError("the bench has only the station interface")

    def active(self, on: "bool | None" = None) -> bool:
        if on is not None:
            _Radio.active = bool(on)
            if not on:
                self.disconnect()
        return _Radio.active

    def connect(self, ssid: str, key: "str | None" = None) -> None:
        if not _Radio.active:
            raise OSError(1)  # EPERM
        _Radio.joined_us = _board.clock.now_us + JOIN_US

    def disconnect(self) -> None:
        _Radio.joined_us, _Radio.failure = None, STAT_IDLE

    def status(self) -> int:
        if _Radio.joined_us is None:
            return _Radio.failure
        if _board.clock.now_us < _Radio.joined_us:
            return STAT_CONNECTING
        if _board.wifi_up:
            return STAT_GOT_IP
        _Radio.joined_us, _Radio.failure = None, STAT_NO_AP_FOUND
        return STAT_NO_AP_FOUND

    def isconnected(self) -> bool:
        return self.status() == STAT_GOT_IP
