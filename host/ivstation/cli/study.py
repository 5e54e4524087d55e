"""`ivstation study`."""

import itertools
from collections.abc import Sequence
from typing import Annotated

import typer

from ivstation.analysis.methods import METHODS, get_method
from ivstation.analysis.study import run, sets
from ivstation.cli import options, output

FORMAT_VERSION = 1
Methods = Annotated[
    list[str] | None,
    typer.Option("--method", metavar="NAME", help="Repeatable, or with commas. Default: all."),
]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME", help=f"Any of {', '.join(run.SETS)}. Default: all."),
]
Repeats = Annotated[
    int, typer.Option(min=1, max=1000, help="Noisy curves at each of the 21 temperatures.")
]
SigmaV = Annotated[float, typer.Option("--sigma-v", help="Voltage noise in V.")]
SigmaI = Annotated[float, typer.Option("--sigma-i", help="Current noise as a share: 0.01 is 1 %.")]


def study(
    method: Methods = None,
    set_name: Sets = None,
    repeats: Repeats = 1,
    sigma_v: SigmaV = sets.SIGMA_V_V,
    sigma_i: SigmaI = sets.SIGMA_I_REL,
    seed: Annotated[int, typer.Option(min=0, help="Of the noise.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Rerun the study of Olikh 2015: each method's error ε and time on synthetic curves."""
    methods = _names(method) or list(METHODS)
    for name in methods:
        get_method(name)  # a wrong name stops the run before it starts
    cases = {
        name: run.make_set(name, repeats, sigma_v, sigma_i, seed)
        for name in _names(set_name) or run.SETS
    }
    scores: list[run.Score] = []
    started = itertools.count()
    with output.progress(len(cases) * len(methods), "methods and sets scored") as show:
        for name, members in cases.items():
            table = run.ranking(name, members, methods, lambda _: show(next(started)))
            scores += table
            if not as_json:
                _print_table(table)
    if as_json:
        settings = {"repeats": repeats, "sigma_v_V": sigma_v, "sigma_i_rel": sigma_i, "seed": seed}
        results = [score.to_dict() for score in scores]
        output.print_json({"version": FORMAT_VERSION, **settings, "results": results})


def _names(given: Sequence[str] | None) -> list[str]:
    return list(dict.fromkeys(name.strip() for text in given or () for name in text.split(",")))


def _print_table(table: Sequence[run.Score]) -> None:
    rows = [("method", _cells("ε R_s", "ε Φ_b", "ε n", "failed", "ms/curve"))]
    for score in table:
        errors = score.epsilon_r_s, score.epsilon_barrier, score.epsilon_n
        texts = ["-" if error is None else f"{error:.1e}" for error in errors]
        rows.append((score.method, _cells(*texts, str(score.failed), f"{1e3 * score.time_s:.1f}")))
    output.print_block(f"{table[0].set}, {table[0].curves} curves, best first", rows)


def _cells(*texts: str) -> str:
    return "".join(f"{text:>10}" for text in texts)
