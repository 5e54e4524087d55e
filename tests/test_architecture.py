"""The import directions of docs/reference/architecture.md, read from the source alone."""

import ast
from functools import cache
from pathlib import Path

import pytest

from ivstation._compat import NAMES, present_path

ROOT = Path(__file__).parents[1]
PACKAGES = {"ivcore": "shared", "ivfw": "firmware", "ivbench": "hil", "ivstation": "host"}
IMPORTERS = ("import_module", "__import__", "resolve_name")

# Each part of the host imports its own layer and those before it.
LAYERS = {
    "analysis": "accuracy analysis curve errors estimates flags formatting result",
    "formats": "formats",
    "storage": "archive",
    "stations": "stations",
    "service": "service",
    "interfaces": "__init__ __main__ _compat cli demo web",
}
RANK = {part: rank for rank, parts in enumerate(LAYERS.values()) for part in parts.split()}

IO_MODULES = set(
    "asyncio csv fastapi glob http io jinja2 logging matplotlib openpyxl os paho pathlib pickle"
    " rich serial shutil socket sqlite3 subprocess tempfile typer urllib".split()
)
IO_FUNCTIONS = {"open", "print", "input"}
IO_METHODS = set(
    "fromfile genfromtxt load loadtxt open read_bytes read_text save savetxt savez"
    " tofile write_bytes write_text".split()
)


@cache
def modules(package):
    """The nodes of each module, by its dotted name."""
    folder = ROOT / PACKAGES[package]
    found = {
        ".".join(path.relative_to(folder).with_suffix("").parts): [
            *ast.walk(ast.parse(path.read_bytes()))
        ]
        for path in (folder / package).rglob("*.py")
    }
    assert found
    return found


def imports(module, nodes):
    """Every dotted name imported, also inside functions and by a literal string."""
    for node in nodes:
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=source, names=names, level=level):
                base = module.split(".")[:-level] if level else []
                yield from (".".join(filter(None, [*base, source, a.name])) for a in names)
            case ast.Call(
                func=ast.Name(id=name) | ast.Attribute(attr=name),
                args=[ast.Constant(value=str(target)), *_],
            ) if name in IMPORTERS:
                yield target


def edges(package):
    for module, nodes in modules(package).items():
        yield from ((module, target) for target in imports(module, nodes))


def top(name):
    return name.split(".")[0]


def part(name):
    return (*name.split("."), "__init__")[1]


def test_every_form_of_import_is_seen():
    source = """
import ivfw.jobs as jobs
from . import a
def later():
    from ..web import app
    importlib.import_module("ivbench.boot")
"""
    seen = set(imports("ivstation.pv.rows", ast.walk(ast.parse(source))))
    assert seen == {"ivfw.jobs", "ivstation.pv.a", "ivstation.web.app", "ivbench.boot"}


@pytest.mark.parametrize(
    ("package", "allowed"), [("ivcore", set()), ("ivfw", {"ivcore"}), ("ivbench", set())]
)
def test_device_packages_keep_to_their_directions(package, allowed):
    barred = {*PACKAGES, "tests", "hil", "numpy", "scipy"} - {package, *allowed}
    assert [edge for edge in edges(package) if top(edge[1]) in barred] == []


@pytest.mark.parametrize(
    ("package", "allowed"),
    [
        ("ivfw", ("stations.deploy", "stations.sim", "stations.meter.build")),
        ("ivbench", ("stations.sim", "cli.sim", "demo.meter")),
        ("tests", ()),
        ("hil", ()),
    ],
)
def test_the_host_takes_device_code_only_to_launch_or_deploy_it(package, allowed):
    users = {module for module, target in edges("ivstation") if top(target) == package}
    homes = tuple(f"ivstation.{name}." for name in allowed)
    assert {module for module in users if not f"{module}.".startswith(homes)} == set()


def test_every_part_of_the_host_has_a_layer():
    assert {part(module) for module in modules("ivstation")} == set(RANK)


def test_no_layer_of_the_host_imports_a_later_one():
    upward = [
        (module, target)
        for module, target in edges("ivstation")
        if top(target) == "ivstation"
        and RANK.get(part(target), RANK["__init__"]) > RANK.get(part(module), 0)
    ]
    assert upward == []


def io_in(module, nodes):
    yield from (name for name in imports(module, nodes) if top(name) in IO_MODULES)
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id=name)) if name in IO_FUNCTIONS:
                yield name
            case ast.Call(func=ast.Attribute(attr=name)) if name in IO_METHODS:
                yield name


def test_analysis_does_no_io():
    host = {name: nodes for name, nodes in modules("ivstation").items() if not RANK.get(part(name))}
    analysis = host | modules("ivcore")
    assert [(name, use) for name, nodes in analysis.items() for use in io_in(name, nodes)] == []


def test_live_code_uses_nothing_retired():
    """Only the package's own start-up may name `_compat`, and old paths lead there too."""
    retired = []
    for module, target in edges("ivstation"):
        path = target.removeprefix("ivstation.")
        if top(target) == "ivstation" and part(module) not in ("_compat", "__init__"):
            home, _, name = path.rpartition(".")
            is_old = present_path(path) != path or name in NAMES.get(home, ())
            if is_old or part(target) == "_compat":
                retired.append((module, target))
    assert retired == []


def test_the_web_service_does_not_use_the_command_line():
    pairs = {(part(module), part(target)) for module, target in edges("ivstation")}
    assert ("cli", "web") in pairs and ("web", "cli") not in pairs


def test_what_every_layer_speaks_needs_only_circuits_and_panels_of_the_analysis():
    needed = {
        target.split(".")[2]
        for module, target in edges("ivstation")
        if part(module) in ("curve", "errors", "estimates", "flags", "formatting", "result")
        and target.startswith("ivstation.analysis.")
    }
    assert needed == {"circuits", "panels"}
