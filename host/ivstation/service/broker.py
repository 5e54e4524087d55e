"""The embedded MQTT broker: amqtt in a thread of its own, on loopback."""

import asyncio
import logging
import os
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Self

from amqtt.broker import Broker

from ivstation.links.base import LOOPBACK, LinkError

START_TIMEOUT_S = 30.0
STOP_TIMEOUT_S = 3.0
BACKLOG = 512  # a whole lab reconnects at once after a restart

log = logging.getLogger(__name__)


class EmbeddedBroker:
    """Listens at `address` inside a `with` block. Port 0 takes any free port."""

    def __init__(self, port: int) -> None:
        self.address = (LOOPBACK, port)
        self._started: Future[asyncio.AbstractEventLoop] = Future()
        self._stop = asyncio.Event()

    def __enter__(self) -> Self:
        try:
            listener = socket.create_server(self.address)
        except OSError as error:
            raise LinkError(
                f"cannot listen on port {self.address[1]}: {os.strerror(error.errno or 0)};"
                " choose another --mqtt-port, or use a running broker with --broker HOST:PORT"
            ) from error
        self.address = listener.getsockname()
        # amqtt logs every dropped connection as a warning or an error.
        logging.getLogger("amqtt").setLevel(logging.CRITICAL)
        self._thread = threading.Thread(
            target=self._run, args=(listener,), name="broker", daemon=True
        )
        self._thread.start()
        self._loop = self._started.result(START_TIMEOUT_S)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(RuntimeError):  # the loop has already ended
            self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(2 * STOP_TIMEOUT_S)

    def _run(self, listener: socket.socket) -> None:
        try:
            with listener:
                asyncio.run(self._serve(listener))
        except Exception as error:
            if self._started.done():
                log.exception("the embedded broker failed")
            else:
                self._started.set_exception(LinkError(f"the broker did not start: {error}"))

    async def _serve(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda _, context: log.debug("broker: %s", context))
        # An "external" listener leaves the socket to us. Naming the plugins drops the default
        # ones, which log every packet and publish statistics.
        broker = Broker(
            {
                "listeners": {"default": {"type": "external", "bind": f"{LOOPBACK}:0"}},
                "plugins": {
                    "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
                },
            }
        )
        clients: set[asyncio.StreamWriter] = set()

        async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            clients.add(writer)
            try:
                # Without this, a small message waits for the delayed ACK of the one before.
                writer.get_extra_info("socket").setsockopt(
                    socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
                )
                await broker.stream_connected(reader, writer, "default")
            finally:
                clients.discard(writer)
                writer.close()

        await broker.start()
        server = await asyncio.start_server(serve_client, sock=listener, backlog=BACKLOG)
        self._started.set_result(loop)
        await self._stop.wait()
        server.close()
        for writer in list(clients):
            writer.transport.abort()  # amqtt would wait for each client to read its backlog
        with suppress(TimeoutError, OSError):
            await asyncio.wait_for(broker.shutdown(), STOP_TIMEOUT_S)
