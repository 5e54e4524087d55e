"""The output relay K0, and K1 to K3, which choose the sense resistor."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import Pin

    from ivfw.scheduler import Steps

SETTLE_MS = 20


class Relays:
    def __init__(self, output_enable: "Pin", range_coils: "list[Pin]") -> None:
        self._output_enable = output_enable
        self._coils = range_coils
        self.range = 0

    def enable_output(self) -> None:
        """K0 closes at the next heartbeat."""
        self._output_enable.value(1)

    def disable_output(self) -> None:
        self._output_enable.value(0)

    def is_output_enabled(self) -> bool:
        return bool(self._output_enable.value())

    def select(self, new_range: int) -> "Steps":
        """Close the new relay before opening the others, so that the loop never breaks."""
        if new_range:
            self._coils[new_range - 1].value(1)
            yield SETTLE_MS
        for number, coil in enumerate(self._coils, 1):
            if number != new_range:
                coil.value(0)
        self.range = new_range
        yield SETTLE_MS

    def release(self) -> None:
        """Open everything, K0 first."""
        self.disable_output()
        for coil in self._coils:
            coil.value(0)
        self.range = 0
