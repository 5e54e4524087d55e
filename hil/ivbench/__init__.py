"""The virtual bench: the hardware of a station, simulated below its drivers."""
