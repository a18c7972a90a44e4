"""Measures a binary file before a reader unpacks it, and reports damage."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._extras import require
from ..files import MEGABYTE

MAX_BYTES = 500 * MEGABYTE  # on disk, and again when unpacked
MAX_DEPTH = 32
MAX_ITEMS = 100_000

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE = 1, 2, 3, 5, 17


def check(*, size: int = 0, depth: int = 0, items: int = 0) -> None:
    """Refuse what is beyond a limit."""
    for value, limit, excess in (
        (size, MAX_BYTES, f"unpacks to more than {MAX_BYTES // MEGABYTE} MB"),
        (depth, MAX_DEPTH, f"nests more than {MAX_DEPTH} levels deep"),
        (items, MAX_ITEMS, f"holds more than {MAX_ITEMS:,} arrays"),
    ):
        if value > limit:
            raise InputError(f"it {excess}, the limit", "save only the variables that are needed")


def damaged(cause: object) -> ValueError:
    """The error for a file that does not follow its format."""
    return InputError(f"it is damaged or cut short ({cause})", "save or copy it again")


@contextmanager
def reading() -> Iterator[None]:
    """Call another library's reader, whose failure means that the file is damaged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they concern parts of the file that are of no use here
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # the readers raise nearly every type on a damaged file
            raise damaged(f"{type(error).__name__}: {str(error)[:200]}") from error


class Version5:
    """Walks the tags of a file of versions 5 to 7, which the compiled readers take on trust."""

    def __init__(self, path: Path) -> None:
        data = memoryview(path.read_bytes())
        self.order = "<" if data[126:128] == b"IM" else ">"
        self.size = self.items = 0
        self.has_objects = False
        try:
            self._file(data[128:], struct.unpack_from(self.order + "q", data, 116)[0] - 128)
        except (struct.error, zlib.error, IndexError) as error:
            raise damaged(error) from error

    def _file(self, data: memoryview, subsystem: int | None) -> None:
        variables = []
        position = 0
        while position + 8 <= len(data):
            kind, length = struct.unpack_from(self.order + "II", data, position)
            body = data[position + 8 : position + 8 + length]
            if kind not in (_MATRIX, _COMPRESSED) or len(body) < length:
                if subsystem is None:  # padding may follow the objects
                    break
                raise damaged("a variable is incomplete")
            size = length
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(body[:4096], 8)
                size = struct.unpack(self.order + "II", head)[1]
            self.size += size
            variables.append((kind, body, size, position == subsystem))
            check(size=self.size, items=len(variables))
            position += 8 + length
        for kind, body, size, holds_objects in variables:
            if kind == _COMPRESSED:
                body = memoryview(zlib.decompressobj().decompress(body, size + 8))[8:]
            payload = self._matrix(body, 1)
            if holds_objects:  # they are a file of their own, stored as an array of bytes
                self._file(payload[8:], None)

    def _matrix(self, data: memoryview, depth: int) -> memoryview:
        """Check an array and all that it holds; returns its last part."""
        self.items += 1
        check(depth=depth, items=self.items)
        parts: list[memoryview] = []
        position = children = 0
        while position + 8 <= len(data):
            kind, length = struct.unpack_from(self.order + "II", data, position)
            if kind >> 16:  # up to four bytes share the tag
                kind, length, start, step = kind & 0xFFFF, kind >> 16, position + 4, 8
            else:
                start, step = position + 8, 8 + length + -length % 8
            if kind == _MATRIX:
                children += 1
                self._matrix(data[start : start + length], depth + 1)
            elif kind not in _PLAIN_TYPES or start + length > len(data) or len(parts) > 8:
                raise damaged("an array has an invalid part")
            else:
                parts.append(data[start : start + length])
            position += step
        if not parts:
            return data
        flags = struct.unpack_from(self.order + "I", parts[0])[0]
        category, is_complex = flags & 0xFF, bool(flags & 0x800)
        if category == _OPAQUE:
            self.has_objects = True
            return data
        shape = struct.unpack_from(f"{self.order}{min(len(parts[1]) // 4, 64)}i", parts[1])
        count = math.prod(shape)
        if category in (_CELL, _STRUCT, _OBJECT):
            check(items=count)
            self.items += count if not children else 0
        elif category <= 15:
            if children or len(parts) < (6 if category == _SPARSE else 4) + is_complex:
                raise damaged("an array lacks its numbers")
            if category != _SPARSE:  # whole numbers are stored in fewer bytes than they will take
                self.size += max(0, (2 if category == 4 else 8) * count - len(parts[-1]))
                check(size=self.size)
        return parts[-1]


def check_hdf5(path: Path) -> None:
    """Measure a version 7.3 file, counting an array each time that it is referred to."""
    h5py = require("h5py", "mat", "Reading a version 7.3 .mat file")
    size = items = 0

    def visit(node: Any, depth: int) -> None:
        nonlocal size, items
        items += 1
        check(depth=depth, items=items)
        if isinstance(node, h5py.Group):
            check(items=len(node))
            for name in node:
                if not isinstance(node.get(name, getlink=True), h5py.HardLink):
                    raise InputError("it links to other data", "save the variables themselves")
                if name != "#refs#":
                    visit(node[name], depth + 1)
            return
        if node.external or node.is_virtual:
            raise InputError("it links to other files", "save the variables themselves")
        text = node.attrs.get("MATLAB_class") == b"char"
        size += (node.size or 0) * max(node.dtype.itemsize, 2 if text else 8)
        check(size=size)
        if node.attrs.get("MATLAB_empty", 0):  # the data is the shape
            check(items=math.prod(int(n) for n in node[:64]))
        elif h5py.check_dtype(ref=node.dtype):
            check(items=node.size)
            for reference in node[()].flat:
                visit(node.file[reference], depth + 1)

    try:
        with h5py.File(path, "r") as file:
            visit(file, 0)
    except (OSError, KeyError, RuntimeError) as error:
        raise damaged(error) from error
