"""Record what a release offers to programs, and compare today's code with such a record.

    python tests/release/interface.py record > interface.json     with the release on the path
    python tests/release/interface.py check interface.json        prints each break

It runs in a process of its own, because the firmware needs stand-ins for MicroPython's modules.
"""

import ast
import inspect
import json
import re
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import MagicMock

PACKAGES = ("ivstation", "ivcore", "ivbench", "ivfw")
MARKS = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":"}
PLAIN = (bool, int, float, str, type(None))
PROTOCOLS = ("__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__")


def is_public(name):
    return not name.startswith("_")


def parameters(function):
    """Each parameter as `name` or `name=default`, after `*`, `**` or, if keyword-only, `:`."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [MARKS.get(p.kind.name, "") + p.name + _default(p) for p in found]


def _default(parameter):
    if parameter.default is parameter.empty:
        return ""
    return "=" + (repr(parameter.default) if type(parameter.default) in PLAIN else "...")


def members(cls):
    """The public names of a class and of its instances, as far as our own code gives them."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.split(".")[0] in PACKAGES:
            names.update(vars(base), inspect.get_annotations(base))
            for function in filter(inspect.isfunction, vars(base).values()):
                names.update(_assigned_to_self(function))
    return {name for name in names if is_public(name) or name in PROTOCOLS}


def _assigned_to_self(function):
    try:
        source = inspect.getsource(function)
    except OSError:  # made by a dataclass
        return []
    return re.findall(r"\bself\.(\w+)\b(?![.\[])(?=[^=(\n]*=(?!=))", source)


def offered_names(module):
    """What a module defines or exports on purpose. What it merely imports is not offered."""
    names = {*getattr(module, "__all__", ())}
    for node in ast.parse(Path(module.__file__).read_bytes()).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (n for n in ast.walk(node) if isinstance(getattr(n, "ctx", None), ast.Store))
            names.update(n.id for n in stored if isinstance(n, ast.Name))
        elif isinstance(node, ast.ImportFrom):
            names.update(alias.name for alias in node.names if alias.asname == alias.name)
    return sorted(
        n for n in names - {"TYPE_CHECKING", "log"} if is_public(n) and hasattr(module, n)
    )


def module_names(package):
    folder = Path(find_spec(package).origin).parent
    for path in sorted(folder.rglob("*.py")):
        parts = path.relative_to(folder.parent).with_suffix("").parts
        parts = parts[:-1] if parts[-1] == "__init__" else parts
        if all(map(is_public, parts)):
            yield ".".join(parts)


def _signature(value):
    return parameters(value) if inspect.isroutine(value) or inspect.isclass(value) else None


def record_names():
    """The parameters of everything callable, and None for the rest, by `module:name`."""
    record = {}
    for name in (name for package in PACKAGES for name in module_names(package)):
        module = import_module(name)
        record[name + ":"] = None
        for attribute in offered_names(module):
            value = getattr(module, attribute)
            is_ours = str(getattr(value, "__module__", "")).split(".")[0] in PACKAGES
            record[f"{name}:{attribute}"] = _signature(value) if is_ours else None
            if inspect.isclass(value) and value.__module__ == name:
                for member in sorted(members(value)):
                    record[f"{name}:{attribute}.{member}"] = _signature(
                        getattr(value, member, None)
                    )
    return record


def record_tuples():
    """The fields of each named tuple. Programs unpack it, so it can never gain one."""
    return {
        f"{name}:{attribute}": list(value._fields)
        for package in PACKAGES
        for name in module_names(package)
        for attribute, value in vars(import_module(name)).items()
        if is_public(attribute) and _is_named_tuple(value) and value.__module__ == name
    }


def _is_named_tuple(value):
    return inspect.isclass(value) and issubclass(value, tuple) and hasattr(value, "_fields")


def record_options():
    """Each command's options and arguments, with their defaults."""
    import typer

    from ivstation import cli

    def walk(path, command):
        for name, subcommand in getattr(command, "commands", {}).items():
            yield from walk(f"{path} {name}", subcommand)
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        yield path, None
        for p in command.params:
            default = (
                "required" if p.required else repr(p.default if type(p.default) in PLAIN else ...)
            )
            spellings = [f"<{arguments.index(p)}>"] if p in arguments else p.opts + p.secondary_opts
            yield from ((f"{path} {spelling}", default) for spelling in spellings)

    groups = {name: typer.main.get_command(cli._app(name)) for name in cli.COMMANDS}
    return dict(pair for name, group in groups.items() for pair in walk(name, group.commands[name]))


def record_routes():
    """Each route of the API with its query parameters."""
    from ivstation.web.app import create_app
    from ivstation.web.login import Login

    app = create_app(MagicMock(), "lab.db", Login(None))
    while not hasattr(app, "openapi"):
        app = app._app
    return {
        f"{method.upper()} {path}": sorted(p["name"] for p in operation.get("parameters", ()))
        for path, operations in app.openapi()["paths"].items()
        for method, operation in operations.items()
    }


def signature_breaks(old, new):
    """Why a call that suited the old parameters may not suit the new."""
    split = [
        [re.fullmatch(r"([*:]*)(\w+)(?:=(.*))?", p, re.S).groups() for p in x] for x in (old, new)
    ]
    old, new = split
    defaults = {name: default for mark, name, default in new if "*" not in mark}
    marks = {mark for mark, _, _ in new}
    before, now = ([name for mark, name, _ in each if not mark] for each in split)
    if now[: len(before)] != before:
        yield f"its positional parameters were {before} and are {now}"
    for mark, name, default in old:
        if "*" in mark:
            if mark not in marks:
                yield f"it no longer takes {mark}{name}"
        elif name not in defaults:
            if "**" not in marks:
                yield f"it no longer takes {name}"
        elif default is not None and defaults[name] is None:
            yield f"{name} has lost its default"
        elif default not in (None, "...", defaults[name]):
            yield f"the default of {name} was {default} and is {defaults[name]}"
    known = {name for _, name, _ in old}
    yield from (f"it now needs {n}" for n, d in defaults.items() if d is None and n not in known)


def name_breaks(record):
    for key, old in record.items():
        module, _, path = key.partition(":")
        owner, _, member = path.partition(".")
        try:
            value = import_module(module)
            value = getattr(value, owner) if owner else value
            if member and (old is not None or member not in members(value)):
                value = getattr(value, member)
        except (ImportError, AttributeError) as error:
            yield f"{key} is gone: {error}"
            continue
        if old is not None:
            new = parameters(value)
            reasons = ["it cannot be called"] if new is None else signature_breaks(old, new)
            yield from (f"{key}: {reason}" for reason in reasons)


def tuple_breaks(record):
    for key, old in record.items():
        module, _, name = key.partition(":")
        try:
            value = getattr(import_module(module), name)
        except (ImportError, AttributeError):
            continue  # `name_breaks` reports it.
        if not _is_named_tuple(value):
            yield f"{key} is no longer a named tuple"
        elif list(value._fields) != old:
            yield f"{key} unpacked as {old} and now unpacks as {list(value._fields)}"


def option_breaks(record):
    now = record_options()
    for key, default in record.items():
        if key not in now:
            yield f"ivstation {key} is gone"
        elif default not in ("required", now[key]):
            yield f"ivstation {key}: the default was {default} and is {now[key]}"
    for key, default in now.items():
        if default == "required" and key not in record and key.rpartition(" ")[0] in record:
            yield f"ivstation {key} is now required"


def route_breaks(record):
    now = record_routes()
    for route, names in record.items():
        if route not in now:
            yield f"{route} is gone"
        elif lost := set(names) - set(now[route]):
            yield f"{route} no longer takes {sorted(lost)}"


def main(action, path=None):
    for name in ("machine", "network", "micropython", "tls", "onewire"):
        sys.modules[name] = MagicMock(const=lambda value: value)
    if action == "record":
        parts = {
            "names": record_names(),
            "tuples": record_tuples(),
            "options": record_options(),
            "routes": record_routes(),
        }
        lines = (
            f'"{part}": {{\n'
            + ",\n".join(json.dumps({k: v})[1:-1] for k, v in found.items())
            + "\n}"
            for part, found in parts.items()
        )
        print("{\n" + ",\n".join(lines) + "\n}")
        return
    record = json.loads(Path(path).read_text())
    for line in (
        *name_breaks(record["names"]),
        *tuple_breaks(record["tuples"]),
        *option_breaks(record["options"]),
        *route_breaks(record["routes"]),
    ):
        print(line)


if __name__ == "__main__":
    main(*sys.argv[1:])
