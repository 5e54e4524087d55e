"""Virtual stations: the real firmware on the virtual bench, each in its own process."""

from ivstation.sim.errors import SimError
from ivstation.sim.station import VirtualStation

__all__ = ["SimError", "VirtualStation"]
