"""The advice in a refusal works: each case is refused, and then read as its message says.

A refusal that names an option needs a case here, or the last test fails.
"""

import ast
import io
import json
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest
import typer

from ivstation import Curve, cli
from ivstation.formats import files
from ivstation.formats.export import save_curves

V = np.arange(1, 16) * 0.05
A = np.round(1e-9 * np.expm1(V / 0.045), 12)
KINDS = {"v": "voltage", "i": "current"}
OPTION = re.compile(r"(?<![-\w])--[a-z][-a-z]*")


class Case(NamedTuple):
    """`remedies` are whole commands, one for each way out that the message offers.

    A value in them is printed in the message, unless it stands in <brackets> as something that
    only the user knows. `right` is the curve in volts and amperes.
    """

    content: object  # text, bytes, or a function that writes the file
    call: str
    remedies: list
    right: tuple = (V, A)
    name: str = "a.txt"
    beside: str = ""  # the text of a second file, which commands call OTHER


def table(heading, *columns, separator=","):
    rows = (separator.join(f"{x:.9g}" for x in row) for row in zip(*columns))
    return "\n".join([heading, *rows]).lstrip("\n") + "\n"


def workbook(**sheets):
    def write(path):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, text in sheets.items():
            page = book.create_sheet(title)
            for line in text.splitlines():
                page.append(line.split(","))
        book.save(path)

    return write


def spice(**variables):
    names = [f"\t{k}\t{name[0]}({name[2:]})\t{KINDS[name[0]]}" for k, name in enumerate(variables)]
    points = [
        f"{k}\t" + "\n\t".join(f"{x:.15e}" for x in row)
        for k, row in enumerate(zip(*variables.values()))
    ]
    head = "Title: diode\nDate: today\nPlotname: DC transfer characteristic\nFlags: real"
    sizes = f"No. Variables: {len(names)}\nNo. Points: {len(points)}"
    return "\n".join([head, sizes, "Variables:", *names, "Values:", *points, ""])


def archive(path):
    save_curves(Curve(V, A), path.with_suffix(".csv"))
    assert command(f"import {path.with_suffix('.csv')} --db {path}", path)[0] == 0


PLAIN = table("V (V),I (A)", V, A)
BARE = table("Voltage,Current", V, A)
SENSED = table("U1 (V),U2 (V)", V, 15 * A)
WHOLE = np.round(1e3 * V), np.round(1e6 * A)
SCATTER = np.random.default_rng(2).random((2, 15)).round(6)
THOUSANDS = 'V (mV),I (uA)\n"1,100","1,250"\n"1,200","2,500"\n"1,300","5,125"\n'
COLUMNS = "--voltage-column <1> --current-column <2>"

CASES = {
    # Columns
    "unknown columns": Case(
        table("one,two,three", 3 * V, V, A), "", ["--voltage-column two --current-column three"]
    ),
    "unknown voltage": Case(table("one,two,I (A)", 3 * V, V, A), "", ["--voltage-column 2"]),
    "unknown current": Case(table("V (V),one,two", V, 3 * V, A), "", ["--current-column 3"]),
    "no such column": Case(PLAIN, "--current-column amps", ["--current-column 'I (A)'"]),
    "one column twice": Case(PLAIN, "--voltage-column 1 --current-column 1", [COLUMNS]),
    "scatter": Case(table("", *SCATTER), "", [COLUMNS], tuple(SCATTER)),
    "three voltages": Case(
        table("", V + 115 * A, 15 * A, V),
        "",
        ["--voltage-column 3 --current-column 2 --sense-ohm <15>"],
    ),
    "two voltages and a current": Case(
        table("", V + 115 * A, A, V),
        "",
        [
            "--voltage-column 3 --current-column 2",
            "--voltage-column 3 --current-column 2 --sense-ohm <1>",
        ],
    ),
    "two headed voltages": Case(SENSED, "", [f"{COLUMNS} --sense-ohm <15>"]),
    # Units
    "millivolts": Case(table("Voltage,I (A)", 1e3 * V, A), "", ["--voltage-unit mV"]),
    "milliamperes": Case(table("V (V),Current", V, 1e3 * A), "", ["--current-unit mA"]),
    "whole numbers": Case(
        table("", *WHOLE),
        "",
        ["--voltage-unit mV --current-unit uA"],
        (WHOLE[0] / 1e3, WHOLE[1] / 1e6),
    ),
    "a factor": Case(table("V (V),I (A) x 10^-3", V, 1e3 * A), "", ["--current-unit <mA>"]),
    "a density without a unit": Case(
        table("Area: 2 cm2\nV (V),J", V, 500 * A), "", ["--current-unit mA/cm2"]
    ),
    "a current headed as volts": Case(
        table("U1 (V),U2 (V)", V, A),
        "--current-column 2",
        ["--current-column 2 --current-unit <A>", "--current-column 2 --sense-ohm <1>"],
    ),
    "a voltage headed as amperes": Case(
        table("I1 (A),I2 (A)", V, A),
        "--voltage-column 1",
        ["--voltage-column 1 --voltage-unit <V>"],
    ),
    "a resistor for a current": Case(PLAIN, "--sense-ohm 15", [""]),
    "several areas": Case(
        table("Area: 2 cm2\nArea: 3 cm2\nV (V),J (A/cm2)", V, A / 2), "", ["--area <2>"]
    ),
    # Text and containers
    "a comma for thousands": Case(
        THOUSANDS, "", ["--decimal ."], ([1.1, 1.2, 1.3], [1.25e-3, 2.5e-3, 5.125e-3])
    ),
    "a comma for decimals": Case(
        THOUSANDS, "", ["--decimal ,"], ([1.1e-3, 1.2e-3, 1.3e-3], [1.25e-6, 2.5e-6, 5.125e-6])
    ),
    "more cells than headings": Case(
        table("V (mV),I (uA)", *WHOLE, 0 * V, 0 * V),
        "",
        ["--separator comma"],
        (WHOLE[0] / 1e3, WHOLE[1] / 1e6),
    ),
    "a wrong encoding": Case(
        table("V (V),I (µA)", V, 1e6 * A).encode("cp1252"),
        "--encoding utf-8",
        ["", "--encoding <cp1252>"],
    ),
    "no such sheet": Case(
        workbook(notes="none", dark=PLAIN),
        "--sheet 7",
        ["--sheet dark", "--sheet <2>"],
        name="a.xlsx",
    ),
    "no sheet can be read": Case(
        workbook(one=table("V (V),Current", V, 1e3 * A), two=table("Voc,FF", *SCATTER)),
        "",
        ["--current-unit mA"],
        name="a.xlsx",
    ),
    "several nodes": Case(
        spice(i_in=A, v_top=V + 100 * A, v_anode=V), "", ["--voltage-column 'v(anode)'"]
    ),
    "no such variable": Case(
        spice(v_anode=V, i_d1=A), "--current-column amps", ["--current-column 'i(d1)'"]
    ),
    "an archive": Case(archive, "", ["--db <FILE>"], name="a.db"),
    # A table of conditions
    "conditions as a curve": Case(
        "file,area (cm2)\nb.txt,2\n", "", ["--conditions <FILE> <OTHER>"], beside=PLAIN
    ),
    "conditions with an unclear date": Case(
        PLAIN,
        "--conditions OTHER",
        [f"--conditions OTHER --date-order {order}-first" for order in ("day", "month")],
        beside="file,date\na.txt,5/6/25\n",
    ),
    # Wrong calls
    "an unknown encoding": Case(PLAIN, "--encoding morse", ["--encoding utf-8"]),
    "an unknown separator": Case(PLAIN, "--separator '\"'", ["--separator comma"]),
    "an unknown sign": Case(PLAIN, "--sign up", ["--sign load"]),
    "an unknown voltage unit": Case(BARE, "--voltage-unit feet", ["--voltage-unit V"]),
    "an unknown current unit": Case(BARE, "--current-unit mV", ["--current-unit A"]),
    "amperes across a resistor": Case(
        SENSED,
        "--current-column 2 --sense-ohm 15 --current-unit mA",
        ["--current-column 2 --sense-ohm 15 --current-unit V"],
    ),
    "no resistance": Case(
        SENSED, "--current-column 2 --sense-ohm 0", ["--current-column 2 --sense-ohm 15"]
    ),
    "no area": Case(PLAIN, "--area 0", ["--area <2>"]),
    "no irradiance": Case(PLAIN, "table --irradiance 0", ["table --irradiance <1000>"]),
}


def command(line, path):
    """The exit status, output and errors of a command line, in which FILE is the path."""
    paths = {"FILE": str(path), "OTHER": str(path.with_name("b.txt"))}
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = cli.run([paths.get(word, word) for word in shlex.split(line)])
    return status, out.getvalue(), err.getvalue()


def whole(options):
    line = re.sub("[<>]", "", options if options[:1].isalpha() else f"read {options}")
    return f"{line} --json" + " FILE" * ("FILE" not in line)


def written(case, folder):
    path = Path(folder) / case.name
    path.with_name("b.txt").write_text(case.beside, encoding="utf-8")
    if callable(case.content):
        case.content(path)
    else:
        path.write_bytes(case.content.encode() if isinstance(case.content, str) else case.content)
    return path


@cache
def refusal(name):
    with TemporaryDirectory() as folder:
        status, _, message = command(whole(CASES[name].call), written(CASES[name], folder))
    assert status in (1, 2), f"{name} is not refused"
    return " ".join(message.replace(folder, "").split())


@pytest.mark.parametrize("name", CASES)
def test_the_advice_gives_the_right_curve(name, tmp_path):
    case, message = CASES[name], refusal(name)
    path = written(case, tmp_path)
    for remedy in case.remedies:
        for word in set(shlex.split(remedy)) - set(shlex.split(case.call)):
            assert word.startswith("<") or word in message
        status, out, errors = command(whole(remedy), path)
        assert status == 0, errors
        if not remedy[:1].isalpha():  # Only `read` prints the points.
            (curve,) = json.loads(out)["curves"]
            assert curve["voltage_V"] == pytest.approx(case.right[0])
            assert curve["current_A"] == pytest.approx(case.right[1], rel=1e-6, abs=0)
    tried = OPTION.findall(" ".join([case.call, *case.remedies]))
    assert set(OPTION.findall(message)) <= set(tried)


def test_every_command_that_reads_files_takes_the_advice():
    advised = {
        option
        for name, case in CASES.items()
        for option in OPTION.findall(refusal(name))
        if option not in case.call
    }
    lacking = {}
    for name in cli.COMMANDS:
        parameters = typer.main.get_command(cli._app(name)).commands[name].params
        taken = {option for parameter in parameters for option in parameter.opts}
        if "--voltage-column" in taken and advised - taken:
            lacking[name] = advised - taken
    assert not lacking


def advice_in(node):
    """The texts under a node that name an option, each as its pieces around any placeholders."""
    if is_warning(node) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        return
    if isinstance(node, (ast.JoinedStr, ast.Constant)):
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        pieces = [part.value for part in parts if isinstance(part.value, str)]
        if re.search(r"(?<![-\w])--[a-z]", "x".join(pieces) + "x" * (len(parts) > 1)):
            yield node.lineno, pieces
        children = [part for part in parts if isinstance(part, ast.FormattedValue)]
    else:
        children = ast.iter_child_nodes(node)
    for child in children:
        yield from advice_in(child)


def is_warning(node):
    """Whether code makes a warning, by the name that it gives the text. All else may refuse."""
    if isinstance(node, ast.FunctionDef):
        return node.name in WARNING_MAKERS
    if isinstance(node, ast.keyword):
        return node.arg == "warnings"
    if isinstance(node, ast.Call):
        names = [node.func]
    else:
        names = getattr(node, "targets", [getattr(node, "target", None)])
    return any(name and WARNING_NAME.search(ast.unparse(name)) for name in names)


WARNING_NAME = re.compile(
    r"^(\w+\.)?(warnings?|notes?|doubt|_unsaid|TemperatureDoubt|_turned|_NESTED)(\.append)?$"
)
WARNING_MAKERS = {"unsettled"}


def test_every_refusal_that_names_an_option_has_a_case():
    messages = "\n".join(map(refusal, CASES))
    root = Path(files.__file__).parent
    found = [
        (f"{path.relative_to(root)}:{line}", pieces)
        for path in sorted(root.rglob("*.py"))
        for line, pieces in advice_in(ast.parse(path.read_text(encoding="utf-8")))
    ]
    assert len(found) > 20
    untried = [
        (place, pieces)
        for place, pieces in found
        if not re.search(".*".join(map(re.escape, pieces)), messages)
    ]
    assert not untried, "add a case for each refusal, or call a warning's text `note`"
