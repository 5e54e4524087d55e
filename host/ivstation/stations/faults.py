"""What a station's fault and error codes mean: the likely cause, and the next step."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.stations.messages import Check, Damage, Interruption, Problem, Status

CLEAR = "then use `ivstation station clear-fault` or the station's button"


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
    "i2c_absent": Advice(
        "", "the chip has no power, or SDA or SCL is loose or swapped", "check its four leads"
    ),
    "i2c_stuck": Advice(
        "",
        "SDA or SCL is shorted to ground, or a chip holds it low",
        "check both lines, and unplug the station for a moment",
    ),
    "chip_stuck": Advice(
        "",
        "the chip answers but does not do as it is told: it has hung, or lost power for a moment",
        "check its supply, and unplug the station for a moment",
    ),
    "thermometer_absent": Advice(
        "", "the sensor is unplugged or a lead is broken", "check its three leads"
    ),
    "thermometer_stuck": Advice(
        "",
        "its data line is low: shorted, wet, or without its 4.7 kΩ pull-up",
        "check the resistor to 3.3 V, and that the sensor is not reversed",
    ),
    "thermometer_crc": Advice(
        "",
        "its readings arrive garbled: a long or wet lead, or two sensors on one line",
        "shorten and dry the lead, and fit one sensor only",
    ),
    "thermometer_reset": Advice(
        "",
        "the sensor loses power as it converts, and gives its power-on value of 85 °C",
        "connect its VDD lead to 3.3 V",
    ),
    "output_stuck_on": Advice(
        "",
        "the source meter's cable or power has gone, or it hangs, so ITS OUTPUT MAY STILL BE ON",
        "switch the output off at the instrument before you touch the device, and check its cable",
    ),
    "range_switch": Advice(
        "",
        "the MOSFET does not follow RANGE, or the two sense resistors are swapped",
        "run `ivstation station self-test` to find the part",
    ),
    "over_current": Advice(
        "A",
        "the device broke down, its leads touched, or light fell on it",
        "check the device and its leads",
    ),
    "load_stuck": Advice(
        "A",
        "current flows with the load off: the MOSFET is shorted or reversed, or its gate floats",
        "disconnect the module, and check the MOSFET and its gate's 4.7 kΩ resistor",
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

ERRORS = {
    "hold_limit": "mask the cell, dim the light, or choose a voltage nearer its open circuit",
    "run_interrupted": "its log and curves so far are kept; start a new run to go on",
    "stale": "the station restarted or the command was held up; try again",
    "busy": "wait for the running job, or end it with `ivstation station abort`",
    "fault": "remove the cause, then use `ivstation station clear-fault`",
    "unknown_command": "update the station's firmware",
    "unsupported": "`ivstation station capabilities` lists what this build offers",
    "storage_full": "run `ivstation serve` to collect the waiting curves",
    "not_settled": "check the heatsink, its fan and the sensor's contact, then run autotune",
    "unreachable": "choose a set point nearer the room's, or check the fan and the 12 V supply",
    "autotune_failed": "check the sensor's contact and the 12 V supply, or tune at 40 °C",
    "nothing_to_resume": "start a new series; `ivstation list` shows what was measured",
    "no_points": "check the device's contacts and polarity, and the limits",
    "time_limit": "set the temperature again to go on",
    "lease_expired": "the host that held it stopped, slept or lost its link; repeat its work",
    "hold_ended": "repeat the work that needed it",
    "not_cooling": "put the diode and the sensor in something hotter, and start again",
    "capacitor_charged": "measure again; if it remains, check the bleed resistor",
    "sweep_too_short": "fit a larger capacitor, or use less light",
    "miswired": "`ivstation station self-test` names the part",
    "not_held": "set a temperature first",
}

# What damage to each kind of file in the station's flash means for the user.
_DAMAGE = {
    "curve": "they cannot be archived, so measure them again",
    "calibration": "readings are uncalibrated until `ivstation station calibrate restore`",
    "gains": "the default gains apply until `ivstation station autotune`",
    "journal": "the interrupted series cannot be resumed",
    "settings": "check them, and store them again",
    "warning": "the block counts as hot until it has had time to cool",
}
# For a failed check of the self-test, by a part of its name. The first that matches applies.
CHECK_ADVICE = {
    "supply": "check the 12 V to 5 V converter and that chip's AVDD",
    "current_offset": "check the buffers of ADC-I",
    "offset": "replace that converter",
    "excitation": "check the thermistors' 2.5 V reference and REFP0",
    "_K": "check that the thermistor is a 10 kΩ part under 4.99 kΩ",
    "dac_b": "check the DAC, its level shifter and amplifier B",
    "drive": "check amplifier A, relay K0, the heartbeat timer and the sense leads",
    "calibration": "run `ivstation station calibrate restore`",
}

# For a failed check of a starter build, by its whole name: the part at fault, and the next step.
MISWIRING = {
    "i2c_chips_found": (
        "neither the MCP4725 nor the ADS1115 answers",
        "check that SDA and SCL are connected and not swapped, and the 3.3 V and ground rails",
    ),
    "mcp4725": ("the MCP4725 does not answer", "check its VCC, ground, SDA and SCL"),
    "ads1115": ("the ADS1115 does not answer", "check its VDD, ground, SDA, SCL and ADDR"),
    "ain0_idle_V": (
        "the ADS1115's A0 is not held low by the MCP4725",
        "check the leads from A0 and from the MCP4725's OUT to the diode's anode",
    ),
    "ain1_idle_V": (
        "the ADS1115's A1 has no path to ground",
        "check its lead to the diode's cathode, and the 100 Ω and 10 kΩ from there to ground",
    ),
    "input_order_V": (
        "the ADS1115's inputs are swapped",
        "put A0 on the diode's anode and A1 on its cathode",
    ),
    "dac_output_V": (
        "the MCP4725's output does not reach the anode as it was set",
        "check the lead from its OUT, that it runs from 3.3 V, and for a short to ground",
    ),
    "diode_conducts_V": (
        "the diode is missing or reversed",
        "put one in with its ring (the cathode) towards the 100 Ω",
    ),
    "diode_drop_V": ("the diode is shorted", "check that its leads sit in different rows"),
    "range_opens": (
        "the MOSFET stays on, or the 10 kΩ is bridged",
        "check that the gate goes to RANGE, with 4.7 kΩ to ground, and for a link across the 10 kΩ",
    ),
    "range_closes": (
        "the MOSFET does not switch on",
        "check the lead from RANGE to its gate, that it is an IRLZ44N, and that the 100 Ω and the"
        " 10 kΩ have not changed places",
    ),
    "resistor_100_ratio": (
        "the two ranges disagree, most likely through the 100 Ω resistor",
        "measure it, then the 10 kΩ",
    ),
    "resistor_10k_ratio": (
        "the two ranges disagree, most likely through the 10 kΩ resistor",
        "measure it, then the 100 Ω",
    ),
    "ds18b20_K": (
        "the DS18B20 reads a temperature outside its range",
        "let it come to room temperature, or replace it",
    ),
    "ds18b20": (
        "the DS18B20 thermometer gives no good reading",
        "check its data lead, its 3.3 V and ground, and the 4.7 kΩ from data to 3.3 V",
    ),
    "ina226": (
        "the INA226 does not answer at address 0x40",
        "check its VCC and ground, that SDA and SCL are not swapped, and its address pads",
    ),
    "button": (
        "the button reads as pressed",
        "release it, or turn it a quarter turn so that it does not short its pin to ground",
    ),
    "reference_cell_V": (
        "the reference cell is dark or reversed, or its INA226 does not answer at 0x41",
        "check both; with no such cell, run `ivstation station configure --reference-cell 0`",
    ),
    "load_off_A": (
        "the MOSFET conducts while it should be off",
        "unplug the module, and check that drain and source are not swapped or joined, and the"
        " 4.7 kΩ from LOAD to ground",
    ),
    "polarity": ("the module is reversed", "unplug it at once, and swap its two leads"),
    "vbus_wire": (
        "the INA226's VBUS does not follow the module",
        "join VBUS to PV+ through 1 kΩ, and remove any link from VBUS to IN+",
    ),
    "module_V": (
        "the module's voltage is out of range",
        "near 0 V, light the module and check its leads and the fuse; near 0.8 V, turn the"
        " rectifier round; above the limit, unplug the module at once",
    ),
    "shunt_polarity": ("the shunt's current reads backwards", "swap the INA226's IN+ and IN-"),
    "load_on_A": (
        "no current flows while the MOSFET should be on, or more than the shunt and fuse can take",
        "with none, check the lead from LOAD to its gate, that it is an IRLZ44N, and the"
        " capacitor's leads; with too much, use a smaller module",
    ),
    "bleed_ohm": (
        "the bleed resistor is missing or wrong, or the calibration resistor is still on",
        "unplug the module, and leave only the 1 kΩ 2 W bleed across the capacitor",
    ),
    "capacitor_F": (
        "the capacitor is missing or not of the stored size, or the shunt is another",
        "check its leads, then give `ivstation station configure` --capacitor and --shunt"
        " (0.1 for a board marked R100)",
    ),
}


def _describe_fault(fault: Problem) -> str:
    """A fault whose code is in FAULTS, with its value, limit, likely cause and next step."""
    advice = FAULTS[fault["code"]]
    facts = [str(fault["detail"])] if fault.get("detail") else []
    for key in ("value", "limit"):
        if isinstance(number := fault.get(key), int | float):
            shown = number - ZERO_CELSIUS_K if advice.unit == "°C" else number
            facts.append(f"{key} {shown:.4g} {advice.unit}".rstrip())
    head = f"{fault['code']} ({', '.join(facts)})" if facts else fault["code"]
    return f"{head}. Likely cause: {advice.cause}. Next: {advice.step}, {CLEAR}"


def explain(error: Problem | None) -> str:
    """A station's error or fault, with the next step where there is one."""
    error = error or {}
    code = str(error.get("code", "no reason given"))
    if code in FAULTS:
        return _describe_fault(error)
    if code == "fault" and error.get("cleared"):
        return f"the fault {error.get('detail')}, which has been cleared since"
    if code == "fault" and isinstance(error.get("cause"), dict):
        return f"a cause remains: {explain(error['cause'])}"
    facts = [str(error["detail"])] if error.get("detail") else []
    facts += [f"{key} {error[key]}" for key in ("value", "limit") if error.get(key) is not None]
    text = f"{code} ({', '.join(facts)})" if facts else code
    return f"{text}; {ERRORS[code]}" if code in ERRORS else text


def explain_interruption(series: Interruption) -> str:
    """A status's `interrupted`, with the next step."""
    if series.get("cause") == "damaged":
        return (
            f"a series was cut short and its record is damaged ({series.get('detail')});"
            " `ivstation station resume --discard` forgets it"
        )
    return (
        f"series {series.get('id')} stopped after {series.get('done')} of {series.get('count')}"
        f" curves ({str(series.get('cause')).replace('_', ' ')});"
        " `ivstation station resume` goes on with it, and"
        " `ivstation station resume --discard` forgets it"
    )


def explain_discard(series: Interruption) -> str:
    """What a new series does to a status's `interrupted`."""
    which = "whose record is damaged"
    if series.get("cause") != "damaged":
        which = f"{series.get('id')} ({series.get('done')} of {series.get('count')} curves)"
    return (
        f"a new series discards the interrupted series {which}, which then cannot be resumed;"
        " its curves are kept"
    )


def explain_restart(last: Status) -> str:
    """What a restart ended, from the last status of a station that was at work."""
    job = last.get("job")
    if job is None or job.get("outcome"):
        held_C = (last["setpoint_K"] or 0) - ZERO_CELSIUS_K
        return f"The hold at {held_C:.1f} °C was interrupted; set the temperature again to go on"
    if "next_K" in job:  # only a passive series has it, and its count is an estimate
        return (
            f"The passive series was interrupted after {job['done']} curve(s), as last heard."
            " It cannot be resumed: warm the device again and start a new one"
        )
    counted = job.get("count")
    reached = f" after {job['done']} of {counted} curves, as last heard" if counted else ""
    return f"The job was interrupted{reached}; start it again"


def explain_failure(error: Problem | None, status: Status | None) -> str:
    """As `explain`, but an error that only points to the latched fault gives way to it."""
    status = status or {}
    if not error:
        return explain(status.get("fault"))
    if error.get("code") != "fault" or error.get("cause") or error.get("cleared"):
        return explain(error)
    if status.get("fault", "unknown") is None:  # older firmware does not mark a cleared fault
        return explain(error | {"cleared": True})
    return explain(status.get("fault") or error)


def explain_damage(damaged: list[Damage] | None) -> str:
    """A status's `damaged`: what was found damaged in the flash, and the next step."""
    findings = []
    for entry in damaged or []:
        what = str(entry.get("what"))
        text = f"{entry.get('count')} damaged curve(s)" if what == "curve" else f"damaged {what}"
        text += " in the station's flash"
        if entry.get("detail"):
            several = what == "curve" and entry.get("count") != 1
            text += f" ({'one of them: ' if several else ''}{entry['detail']})"
        findings.append(f"{text}: {_DAMAGE[what]}" if what in _DAMAGE else text)
    if findings:
        findings.append("`ivstation station clear-damage` ends this report")
    return "; ".join(findings)


def explain_warning(warning: Problem | None) -> str:
    """A status's `warning`: what a fault has left in doubt."""
    if not warning:
        return ""
    fault = str(warning.get("detail"))
    if warning.get("code") == "cause_unchecked":
        return _unchecked(fault)
    if warning.get("code") != "block_may_be_hot":
        return explain(warning)
    text = f"the block may be hot: after {fault} its thermistor cannot be trusted. Do not touch it"
    if isinstance(left_s := warning.get("remaining_s"), int | float):
        text += f" until it has been off for another {duration(left_s)}"
    return f"{text}; {_unchecked(warning['unchecked'])}" if warning.get("unchecked") else text


def _unchecked(fault: str) -> str:
    text = f"{fault} was cleared, but the station cannot check that its cause has gone"
    return f"{text}. Likely cause: {FAULTS[fault].cause}" if fault in FAULTS else text


def duration(seconds: float) -> str:
    """A time in its two largest units, such as 45 s, 1 min 30 s or 2 h 5 min."""
    minutes, rest_s = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    parts = [(hours, "h"), (minutes, "min")] if hours else [(minutes, "min"), (rest_s, "s")]
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"


def describe_check(check: Check) -> str:
    """A check of the self-test: its verdict, value and limits."""
    low, high = check["limit"]
    return f"{'ok' if check['ok'] else 'FAILED'}, {check['value']:.5g} ({low:g} to {high:g})"


def explain_check(check: Check) -> str:
    """A failed check, with the next step."""
    if words := MISWIRING.get(check["name"]):
        return f"{check['name']}: {words[0]}. Next: {words[1]}"
    advice = next((text for word, text in CHECK_ADVICE.items() if word in check["name"]), "")
    return f"{check['name']} {describe_check(check)}; {advice}"


def in_words(explain: Callable[[Any], str], part: Any) -> str | None:
    """Word a part of a status. One station's malformed status must not hide the others."""
    if not part:
        return None
    try:
        return explain(part)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        return str(part)
