"""What a station's fault codes mean: the likely cause, and the next step."""

from typing import Any, NamedTuple

from ivstation.model import ZERO_CELSIUS_K

CLEAR = "then run `ivstation station clear-fault` or press the button"


class Advice(NamedTuple):
    """`unit` is that of the value and the limit. Temperatures arrive in kelvin."""

    unit: str
    cause: str
    step: str


FAULTS = {
    "block_hot": Advice(
        "°C",
        "the bridge is stuck on, the gains are too high, or something else heats the block",
        "let it cool, and check the bridge and the gains",
    ),
    "heatsink_hot": Advice(
        "°C", "the fan has stopped or its air is blocked", "restore the airflow and let it cool"
    ),
    "sensor_open": Advice(
        "of full scale", "the thermistor is unplugged or a lead is broken", "reconnect it"
    ),
    "sensor_shorted": Advice(
        "of full scale", "the thermistor's leads touch or are wet", "separate and dry them"
    ),
    "no_progress": Advice(
        "K unexplained",
        "the thermistor is off the block, or the Peltier modules are disconnected",
        "check the thermistor's seat and the modules' leads (the block may be hot)",
    ),
    "runaway_heating": Advice(
        "K unexplained",
        "the Peltier modules are reversed or open, the bridge is stuck,"
        " or the thermistor came off a cold block",
        "check the modules' leads and polarity, the bridge and the thermistor's seat",
    ),
    "runaway_cooling": Advice(
        "K unexplained",
        "the thermistor came off a hot block, the Peltier modules are reversed or open,"
        " or the bridge is stuck",
        "check the thermistor's seat (the block may be hot), the modules' leads and the bridge",
    ),
    "cutout_open": Advice(
        "",
        "the 12 V supply is off, its fuse has blown, or a thermal cut-out has opened",
        "check the supply and the fuse, and let block and heatsink cool",
    ),
    "adc_absent": Advice(
        "", "the converter has no power or a loose wire", "check its 5 V supply and SPI leads"
    ),
    "adc_timeout": Advice(
        "s", "the converter lost power or its DRDY lead", "check its 5 V supply and that lead"
    ),
    "adc_stuck": Advice(
        "",
        "the converter gives one code whatever its input: it has hung, or MISO is shorted",
        "check MISO, and switch the 5 V supply off and on",
    ),
    "adc_clipping": Advice(
        "V",
        "a sense lead is off, the device changed during the sweep, or it is a source",
        "check the device's four leads, and measure a lit cell with a PV sweep",
    ),
    "over_current": Advice(
        "A",
        "the device broke down, its leads touched, or light fell on it",
        "check the device and its leads",
    ),
    "loop_stalled": Advice(
        "s", "the firmware was held up with an output on", "report it if it happens again"
    ),
    "watchdog_reset": Advice(
        "s",
        "the firmware hung or crashed at work, and the watchdog restarted it",
        "report it if it happens again",
    ),
    "out_of_memory": Advice(
        "", "the board's heap is full", "restart the station, or ask for fewer points"
    ),
    "exception": Advice(
        "", "a bug in the firmware, or a failing bus or flash", "report this message"
    ),
}


def describe_fault(fault: dict[str, Any]) -> str:
    """A fault whose code is in FAULTS, with its value, limit, likely cause and next step."""
    advice = FAULTS[fault["code"]]
    facts = [str(fault["detail"])] if fault.get("detail") else []
    for key in ("value", "limit"):
        if isinstance(number := fault.get(key), int | float):
            shown = number - ZERO_CELSIUS_K if advice.unit == "°C" else number
            facts.append(f"{key} {shown:.4g} {advice.unit}".rstrip())
    head = f"{fault['code']} ({', '.join(facts)})" if facts else fault["code"]
    return f"{head}. Likely cause: {advice.cause}. Next: {advice.step}, {CLEAR}"
