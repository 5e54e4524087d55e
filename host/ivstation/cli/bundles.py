"""Options that several commands share, declared once as the fields of a named tuple."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any


def bundled(command: Callable[..., None], **kinds: type) -> Callable[..., None]:
    """Offer the fields of each named tuple parameter as options, in that parameter's place.

    `kinds` adds bundles of other classes, by their parameter's name. Typer and Python callers
    see the flat signature; the command receives the bundles. Keyword-only fields go last, so
    that a new one moves no released parameter.
    """
    own = inspect.signature(command).parameters
    kinds |= {name: p.annotation for name, p in own.items() if hasattr(p.annotation, "_fields")}
    fields = {name: inspect.signature(kind).parameters for name, kind in kinds.items()}
    spread = [x for name in own for x in (fields[name].values() if name in kinds else [own[name]])]
    flat = inspect.Signature(sorted(spread, key=lambda parameter: parameter.kind))

    @wraps(command)
    def gather(*args: Any, **keywords: Any) -> None:
        call = flat.bind(*args, **keywords)
        call.apply_defaults()
        values = call.arguments
        for name, kind in kinds.items():
            values[name] = kind(**{field: values.pop(field) for field in fields[name]})
        command(**values)

    gather.__signature__ = flat  # type: ignore[attr-defined]
    gather.__annotations__ = {name: each.annotation for name, each in flat.parameters.items()}
    return gather
