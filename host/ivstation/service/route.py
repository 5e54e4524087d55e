"""Commanding a station from inside the service, over the links that it already holds."""

from typing import Any

from ivstation.client import NoAnswer, StationClient
from ivstation.links import Link
from ivstation.service.ingest import Ingest


class _Route(Link):
    """Whichever of the service's links lead to one station."""

    def __init__(self, ingest: Ingest, station: str) -> None:
        super().__init__("the host's links")
        self._ingest = ingest
        self._station = station

    def _start(self) -> None:
        self._ingest.listen(self._station, self._deliver)

    def wait_connected(self) -> None:
        """The links connect by themselves."""

    def send(self, station: str | None, kind: str, payload: bytes) -> None:
        self._ingest.send(self._station, kind, payload)

    def close(self) -> None:
        self._ingest.stop_listening(self._station, self._deliver)


def command(ingest: Ingest, station: str, name: str, args: dict[str, Any] | None) -> dict[str, Any]:
    """As `StationClient.command`, but only `abort` is tried on a station that is offline."""
    with StationClient(_Route(ingest, station), station) as client:
        if name != "abort" and not ingest.stations.live_links(station):
            raise NoAnswer(f"{station} is offline, so nothing was sent; check its power and link")
        return client.command(name, args)
