"""Joining the Wi-Fi network and finding the broker on it."""

import socket

import network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_JOIN_TIMEOUT_S = 30


class Wifi:
    def __init__(self, settings: dict, may_block: "Callable[[], bool]") -> None:
        self._settings = settings
        self._may_block = may_block
        self._wlan = network.WLAN(network.STA_IF)
        self._wlan.active(True)  # slow, so it is done before any output is on
        self._join_again_s = 0
        self._address: "Any" = None

    def is_connected(self) -> bool:
        return self._wlan.isconnected()

    def broker_address(self, now_s: int) -> "Any":
        """The broker's socket address, or None while there is no way to it. Raises OSError."""
        if not self.is_connected():
            if now_s >= self._join_again_s:
                self._join_again_s = now_s + _JOIN_TIMEOUT_S
                self._wlan.connect(self._settings["wifi_ssid"], self._settings["wifi_password"])
            return None
        self._join_again_s = 0
        # Looking up a name blocks with no timeout, so it waits until nothing is driven.
        host = self._settings["broker_host"]
        if host.replace(".", "").isdigit() or self._may_block():
            port = self._settings["broker_port"]
            found = socket.getaddrinfo(host, port, socket.AF_INET, socket.SOCK_STREAM)
            self._address = found[0][-1]
        return self._address
