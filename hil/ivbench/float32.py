"""Run MicroPython packages on CPython with a board's 32-bit floats.

The unix port has 64-bit floats, which hide overflow and lost digits. After `install`, the
named packages are rewritten as they are imported: literals, arithmetic, comparisons and the
results of calls round to 32 bits, and `math` behaves as it does on rp2 and esp32.
"""

import ast
import math
import operator
import sys
from collections.abc import Callable, Iterable, Sequence
from ctypes import c_float
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

_MATH_MODULE = "_ivbench_math32"
# A board has no log1p, hypot, fsum or nextafter.
_MATH_FUNCTIONS = """acos acosh asin asinh atan atan2 atanh ceil copysign cos cosh degrees erf erfc
    exp expm1 fabs factorial floor fmod frexp gamma isclose isfinite isinf isnan ldexp lgamma log
    log10 log2 modf pow radians sin sinh sqrt tan tanh trunc""".split()
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.Pow: "pow",
}


def round32(value: Any) -> Any:
    """A float rounded to 32 bits, inf if it is too large; anything else unchanged."""
    return c_float(value).value if isinstance(value, float) else value


def _arithmetic(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def apply(left: Any, right: Any) -> Any:
        try:
            result = operation(left, right)
            if not isinstance(result, float):
                return result
            # A board converts both operands first, so a large integer loses its last digits.
            return c_float(operation(c_float(left).value, c_float(right).value)).value
        except OverflowError:
            negative = left < 0 and operation in (operator.pow, operator.ipow) and right % 2 == 1
            return -math.inf if negative else math.inf

    return apply


def _math_function(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        args = tuple(map(round32, args))
        try:
            result = round32(function(*args, **options))
        except OverflowError:
            if function in (math.ceil, math.floor, math.trunc):
                raise
            result = math.inf
        if result in (math.inf, -math.inf) and all(map(math.isfinite, args)):
            raise ValueError("math domain error")
        return result

    return call


def _board_math() -> ModuleType:
    module = ModuleType("math")
    for name in _MATH_FUNCTIONS:
        setattr(module, name, _math_function(getattr(math, name)))
    for name in ("e", "pi", "tau", "inf", "nan"):
        setattr(module, name, round32(getattr(math, name)))
    return module


def _sum(values: Iterable[Any], start: Any = 0) -> Any:
    add = _HELPERS["__f32_add__"]
    for value in values:
        start = add(start, value)
    return start


_HELPERS: dict[str, Callable[..., Any]] = {
    f"__f32_{prefix}{name}__": _arithmetic(getattr(operator, prefix + name))
    for name in _OPERATORS.values()
    for prefix in ("", "i")
} | {"__f32_round__": round32, "sum": _sum}


def _call(helper: str, *args: ast.expr) -> ast.expr:
    call = ast.Call(ast.Name(f"__f32_{helper}__", ast.Load()), list(args), [])
    return ast.copy_location(call, args[-1])


class _Rewriter(ast.NodeTransformer):
    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        node.value = round32(node.value)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        name = _OPERATORS.get(type(node.op))
        return _call(name, node.left, node.right) if name else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        return _call("round", node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        # A float from outside, as from json, must equal the literal that it was written from.
        self.generic_visit(node)
        if not any(isinstance(op, ast.Is | ast.IsNot) for op in node.ops):
            node.left, *node.comparators = (
                side if isinstance(side, ast.Constant) else _call("round", side)
                for side in (node.left, *node.comparators)
            )
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        name = _OPERATORS.get(type(node.op))
        if not name:
            return node
        statements: list[ast.stmt] = []

        def once(label: str, value: ast.expr) -> ast.expr:
            variable = f"__f32_{label}__"
            statements.append(ast.Assign([ast.Name(variable, ast.Store())], value))
            return ast.Name(variable, ast.Load())

        target = node.target
        old: ast.expr
        if isinstance(target, ast.Name):
            old = ast.Name(target.id, ast.Load())
        elif isinstance(target, ast.Attribute):
            target.value = once("owner", target.value)
            old = ast.Attribute(target.value, target.attr, ast.Load())
        else:
            target.value, target.slice = once("owner", target.value), once("key", target.slice)
            old = ast.Subscript(target.value, target.slice, ast.Load())
        statements.append(ast.Assign([target], _call("i" + name, old, node.value)))
        return [ast.copy_location(statement, node) for statement in statements]

    def visit_Import(self, node: ast.Import) -> ast.AST:
        for alias in node.names:
            if alias.name == "math":
                alias.name, alias.asname = _MATH_MODULE, alias.asname or "math"
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        if node.module == "math" and not node.level:
            node.module = _MATH_MODULE
        return node


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        # Bypasses __pycache__, which belongs to the 64-bit code.
        tree = _Rewriter().visit(ast.parse(self.get_data(self.path), self.path))
        return compile(ast.fix_missing_locations(tree), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_HELPERS)
        super().exec_module(module)


class _Finder(MetaPathFinder):
    def __init__(self, packages: Iterable[str]) -> None:
        self.packages = frozenset(packages)

    def covers(self, name: str) -> bool:
        return name.partition(".")[0] in self.packages

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(fullname, path) if self.covers(fullname) else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(fullname, spec.loader.path)
        return spec


def install(packages: Iterable[str] = ("ivcore", "ivfw")) -> None:
    """From now on, import these top-level packages with 32-bit floats.

    It lasts for the process. Modules imported earlier are forgotten, so the next import
    rewrites them; whoever already holds one keeps its 64-bit form.
    """
    finder = _Finder(packages)
    for name in [name for name in sys.modules if finder.covers(name)]:
        del sys.modules[name]
    sys.modules.setdefault(_MATH_MODULE, _board_math())
    sys.meta_path.insert(0, finder)
