"""The host's links to stations. Each runs in its own threads and reconnects by itself."""

from ivstation.links.base import Link, LinkError, Received
from ivstation.links.mqtt import MqttLink
from ivstation.links.serial_port import SerialLink

__all__ = ["Link", "LinkError", "MqttLink", "Received", "SerialLink"]
