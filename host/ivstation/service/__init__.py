"""The host service: broker, links, ingest and the archive's writer."""

from ivstation.service.host import Service

__all__ = ["Service"]
