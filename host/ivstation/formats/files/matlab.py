"""From a MATLAB file to sheets. The names of its variables and fields serve as headings."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from ivstation.errors import ReadError
from ivstation.formats.files import grid_split
from ivstation.formats.files.grid import Sheet
from ivstation.formats.files.grid_limits import Tally, check
from ivstation.formats.files.kinds import is_mat_4, refusing_damage
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.tables.headings import (
    AREA,
    ELECTRICAL,
    IRRADIANCE,
    TEMPERATURE,
    parse_heading,
)

MAX_DEPTH = 20  # of structs and cell arrays
_SAVE_AGAIN = "in MATLAB, save it again with save(file, '-v7')"
_MAX_FACTS = 50

# Data types and array classes, from MathWorks' "MAT-File Format", tables 1-1 and 1-3.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800

Column = tuple[str, list[float]]
Fact = tuple[str, object]
Group = dict[str, list[list[float]]]  # variables of one length, each with its columns


class _Table(NamedTuple):
    path: str
    rows: list[list[Any]]
    named: bool  # by headings of a voltage or a current


def sheets(data: bytes, options: ReadOptions) -> list[Sheet]:
    """A sheet for each matrix, and for each set of vectors of one length."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise ReadError(f"a MATLAB 7.3 (HDF5) file, which is not read; {_SAVE_AGAIN}")
    tally = Tally(options.quota)
    with refusing_damage("MATLAB file", _SAVE_AGAIN), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if is_mat_4(data[:100]):
            _survey_version_4(data, tally)
        else:
            _survey(memoryview(data)[128:], "<" if data[126:128] == b"IM" else ">", tally)
        loaded = loadmat(io.BytesIO(data))
    variables = {key: x for key, x in loaded.items() if not key.startswith("__")}
    tables = list(_tables(variables, "", []))
    tally.add(sheets=len(tables), rows_of_values=sum(len(table.rows) for table in tables))
    if not tables:
        raise ReadError(
            f"no real vectors of one length or matrix among {', '.join(list(variables)[:10])}; "
            "save the voltages and currents as two vectors, and a table through table2array"
        )
    left_out: list[str] = []
    if options.sheet is not None:
        tables = [tables[grid_split.choose_sheet([x.path for x in tables], options.sheet)]]
    elif any(table.named for table in tables):
        left_out = [repr(table.path) for table in tables if not table.named]
        tables = [table for table in tables if table.named]
    found = [grid_split.from_values(x.path, x.rows, options, f"MATLAB {x.path}") for x in tables]
    if left_out:
        note = f"left out {', '.join(left_out[:10])}, with no voltage or current named; see --sheet"
        found[0].warnings += (note,)
    return found


def _tables(variables: dict[str, Any], path: str, outer: list[Fact]) -> Iterator[_Table]:
    """The tables among a workspace's variables or a struct's fields, under its single values."""
    arrays = {key: x for key, x in variables.items() if isinstance(x, np.ndarray) and x.size}
    own = [_fact(key, x.item()) for key, x in arrays.items() if _is_single(x)]
    facts = [*own, *(fact for fact in outer if fact[0] not in dict(own))][:_MAX_FACTS]
    prefix = f"{path}." if path else ""

    groups: dict[int, Group] = {}
    lengths = {x.size for x in arrays.values() if _is_vector(x)}
    for key, array in arrays.items():
        if _is_single(array):
            continue
        if _is_vector(array) or (_is_electrical(key) and not _is_pair(key, array, arrays)):
            if columns := _columns(array, lengths):
                groups.setdefault(max(map(len, columns)), {})[key] = columns
                continue
        yield from _inside(array, prefix + key, facts, _headings(arrays))
    for group in groups.values():
        if len(columns_in_turn := _in_turn(group)) > 1:
            name = path if path and len(groups) == 1 else prefix + "+".join(list(group)[:4])
            named = any(map(_is_electrical, group))
            if not (each := _for_each_sweep(group, arrays)):
                yield _Table(name, _rows(facts, columns_in_turn), named)
            for k, stated in enumerate(each):
                sweep = [(key, x[k if len(x) > 1 else 0]) for key, x in group.items()]
                yield _Table(f"{name} {k + 1}", _rows([*stated, *facts], sweep), named)


def _for_each_sweep(group: Group, arrays: dict[str, Any]) -> list[list[Fact]]:
    """The conditions of each column of the matrices, from vectors with a value for each."""
    counts = {len(columns) for columns in group.values()} - {1}
    vectors = [
        [_fact(key, value) for value in x.ravel().tolist()]
        for key, x in arrays.items()
        if key not in group and _is_vector(x) and counts == {x.size}
        if parse_heading(_fact(key, 0)[0][:-1]).kind in (TEMPERATURE, IRRADIANCE, AREA)
    ]
    return list(map(list, zip(*vectors)))


def _fact(name: str, value: object) -> Fact:
    """A line of a header. A name cannot hold brackets, so `T_K` stands for `T (K)`."""
    return re.sub(r"_([KC])$", r" (\1)", name) + ":", value


def _rows(facts: list[Fact], columns: list[Column]) -> list[list[Any]]:
    titles, values = zip(*columns)
    return [*_head(facts), list(titles), *map(list, zip_longest(*values))]


def _head(facts: list[Fact]) -> list[list[Any]]:
    return [*map(list, facts), []] if facts else []


def _inside(array: Any, path: str, facts: list[Fact], headings: list[str]) -> Iterator[_Table]:
    """The tables in a matrix, a struct, or an array of structs or cells."""
    head = _head(facts)
    if array.dtype.names:
        records = [{key: item[key] for key in array.dtype.names} for item in array.ravel("F")]
        if len(records) > 2 and all(_is_single(x) for each in records for x in each.values()):
            rows = [[x.item() for x in record.values()] for record in records]
            yield _Table(path, [*head, list(array.dtype.names), *rows], True)
            return
        for k, record in enumerate(records, 1):
            yield from _tables(record, f"{path}({k})" if len(records) > 1 else path, facts)
    elif array.dtype == object:
        cells = [x for x in array.flat if isinstance(x, np.ndarray) and x.size]
        if array.ndim == 2 and min(array.shape) > 1 and all(map(_is_single, cells)):
            rows = [[x.item() if _is_single(x) else None for x in row] for row in array]
            yield _Table(path, [*head, *rows], True)
            return
        for k, cell in enumerate(array.ravel("F"), 1):
            if isinstance(cell, np.ndarray) and cell.size > 0:
                yield from _inside(cell, f"{path}{{{k}}}", facts, [])
    elif _is_real(array) and array.ndim == 2 and min(array.shape) > 1:
        rows = (array if len(array) >= array.shape[1] else array.T).tolist()
        titles = [headings] if len(headings) == len(rows[0]) else []
        yield _Table(path, [*head, *titles, *rows], bool(titles))


def _columns(array: Any, lengths: set[int]) -> list[list[float]]:
    """The sweeps in a vector, a cell array of vectors or a matrix, which may lie either way."""
    if array.dtype == object:
        cells = list(array.ravel("F"))
        return [x.ravel().tolist() for x in cells] if all(map(_is_vector, cells)) else []
    if not _is_real(array) or (array := np.atleast_2d(array.squeeze())).ndim > 2:
        return []
    height, width = array.shape
    upright = (height in lengths, height) >= (width in lengths, width)
    return list((array.T if upright else array).tolist())


def _in_turn(group: Group) -> list[Column]:
    """The vectors, then the first column of each matrix, then the second, and so on."""
    vectors = [(key, columns[0]) for key, columns in group.items() if len(columns) == 1]
    matrices = [
        (k, f"{key} {k}", column)
        for key, columns in group.items()
        for k, column in enumerate(columns, 1)
        if len(columns) > 1
    ]
    return vectors + [(title, x) for _, title, x in sorted(matrices, key=lambda each: each[0])]


def _headings(arrays: dict[str, Any]) -> list[str]:
    """The names of a matrix's columns, as `importdata` keeps them beside it."""
    for key in ("colheaders", "columns", "header", "headers"):
        if key in arrays and arrays[key].dtype == object and all(map(_is_single, arrays[key].flat)):
            return [str(x.item()) for x in arrays[key].flat]
    return []


def _is_electrical(name: str) -> bool:
    return parse_heading(name).kind in ELECTRICAL


def _is_pair(name: str, array: Any, arrays: dict[str, Any]) -> bool:
    """Whether a matrix with a name such as `IV` or `current_voltage` holds both quantities."""
    partners = (x for key, x in arrays.items() if key != name and _is_electrical(key))
    return array.dtype != object and not any({*x.shape} & {*array.shape} - {1} for x in partners)


def _is_real(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"


def _is_single(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "fiuU"


def _is_vector(value: Any) -> bool:
    return _is_real(value) and 1 < value.size == max(value.shape)


def _survey(content: memoryview, order: str, tally: Tally) -> None:
    """Count every array. SciPy trusts their sizes and types, and a false one can crash it."""
    for kind, body in _elements(content, order, padded=False):
        if kind == _COMPRESSED:
            _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))
            tally.add(bytes_once_unpacked=size)
            _survey_array(_unpacked(body, size, order, tally), order, tally, 0)
        else:
            _survey_array(body, order, tally, 0)


def _unpacked(packed: memoryview, size: int, order: str, tally: Tally) -> memoryview:
    """A compressed array, unpacked only once its stated dimensions have passed the limits."""
    start = memoryview(zlib.decompressobj().decompress(packed, 256))[8:]
    parts = _elements(start, order)
    if size and struct.unpack_from(f"{order}I", next(parts)[1])[0] & 0xFF not in (_SPARSE, _OPAQUE):
        Tally(tally.quota).add(cells=_count(next(parts)[1], order))
    return memoryview(zlib.decompressobj().decompress(packed, size + 8))[8:]


def _survey_array(body: memoryview, order: str, tally: Tally, depth: int) -> None:
    check(depth, MAX_DEPTH, "levels of structs and cells", "save the points as two vectors")
    tally.add(arrays=1)
    if not body:
        return
    parts = _elements(body, order)
    flags, _ = struct.unpack(f"{order}II", next(parts)[1])
    array_class, count = flags & 0xFF, 0
    if array_class != _OPAQUE:
        count = _count(next(parts)[1], order)
    if array_class == _CHAR:
        tally.add(characters=count)
    elif array_class != _SPARSE:
        tally.add(cells=count, filled_cells=count)
    plain: list[memoryview] = []  # the array's name, then its values or the names of its fields
    nested = 0
    for kind, part in parts:
        if kind == _MATRIX:
            _survey_array(part, order, tally, depth + 1)
            nested += 1
        elif kind in _PLAIN_TYPES and len(plain) < 5 and not nested:
            plain.append(part)
        else:
            raise ValueError(f"data of the unexpected type {kind}")
    if array_class in (_STRUCT, _OBJECT):
        fields = len(plain[-1]) // struct.unpack(f"{order}I", plain[-2])[0]
        tally.add(arrays=count)
        expected = (3 + (array_class == _OBJECT), count * fields)
    else:
        values = 2 + bool(flags & _COMPLEX) + 2 * (array_class == _SPARSE)
        expected = {_CELL: (1, count), _FUNCTION: (1, 1), _OPAQUE: (3, 1)}.get(
            array_class, (values, 0)
        )
    if (len(plain), nested) != expected:
        raise ValueError("an array does not hold what it declares")


def _count(dimensions: memoryview, order: str) -> int:
    if not 8 <= len(dimensions) <= 128:
        raise ValueError("an array has no dimensions")
    return math.prod(np.frombuffer(dimensions, f"{order}u4").tolist())


def _elements(
    content: memoryview, order: str, padded: bool = True
) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, content[start + 4 : start + 4 + min(kind >> 16, 4)]
            size = 0
        elif start + 8 + size > len(content):
            raise ValueError("it is cut short")
        else:
            yield kind, content[start + 8 : start + 8 + size]
        start += 8 + size + (-size % 8 if padded else 0)


def _survey_version_4(data: bytes, tally: Tally) -> None:
    from scipy.io import whosmat

    for _, shape, _ in whosmat(io.BytesIO(data)):
        tally.add(arrays=1, cells=math.prod(shape), filled_cells=math.prod(shape))
