"""Commanding a station from inside the service, over the links that it already holds."""

import logging

from ivstation.archive.rows import JsonObject
from ivstation.service.ingest import REPEAT_ABORT_S, Ingest
from ivstation.stations.client import NoAnswer, StationClient
from ivstation.stations.links import Link
from ivstation.stations.links.boots import Boots
from ivstation.stations.messages import Command, Status

QUIET_PATIENCE_S = 0.3  # how long an abort waits for a station that has fallen quiet

log = logging.getLogger(__name__)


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


class _RoutedClient(StationClient):
    """A client that knows what the service has heard, and so need not listen for a namesake."""

    def __init__(self, ingest: Ingest, station: str) -> None:
        super().__init__(_Route(ingest, station), station)
        self._ingest = ingest
        self._name = station
        self.warn = lambda text: log.warning("%s: %s", station, text)

    def _boots(self) -> Boots:
        return self._ingest.stations.boots(self._name) or super()._boots()

    def _while_unanswered(self, command: Command, waited_s: float) -> None:
        """A caller that waits holds a thread and a connection, which another abort may need."""
        overdue = command["name"] == "abort" and waited_s > QUIET_PATIENCE_S
        if overdue and self._ingest.stations.is_quiet(self._name):
            self._ingest.repeat_abort(self._name, command)
            raise NoAnswer(
                f"no answer from {self._name}, so it may still be heating. The abort is sent again"
                f" if it is heard within {REPEAT_ABORT_S:.0f} s; check its link, or cut its power"
            )


def command(ingest: Ingest, station: str, name: str, args: JsonObject | None) -> Status:
    """As `StationClient.command`, but only `abort` is tried on a station that is offline."""
    with _RoutedClient(ingest, station) as client:
        if name != "abort" and not ingest.stations.live_links(station):
            raise NoAnswer(f"{station} is offline, so nothing was sent; check its power and link")
        return client.command(name, args)
