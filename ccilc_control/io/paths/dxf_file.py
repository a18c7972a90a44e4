"""Loads a DXF file with ezdxf, mending its form but never guessing a number."""

import io
import itertools
import pathlib
from typing import Any

from ..._errors import InputError
from ..._extras import require
from .. import files
from .curves import Reading

_REAL_RANGES = ((10, 60), (110, 150), (210, 240), (460, 470), (1010, 1060))
_REAL_CODES = {str(code) for ends in _REAL_RANGES for code in range(*ends)}
_SUBCLASSES = {"LWPOLYLINE": "AcDbPolyline", "SPLINE": "AcDbSpline"}


def load(file: pathlib.Path, reading: Reading) -> Any:
    """The ezdxf document. Its $INSUNITS is 0 if the file gives none."""
    ezdxf = require("ezdxf", "dxf", "Reading DXF")
    data = file.read_bytes()
    text = None if data.startswith(b"AutoCAD Binary DXF") else _tidy(files.decode(data, "the file"))
    try:
        document = ezdxf.readfile(file) if text is None else ezdxf.read(io.StringIO(text))
    except Exception as error:  # ezdxf raises errors of many kinds on damaged files
        problem = str(error)[:200] or type(error).__name__
        document = None if text is None else _recover(text)
        if document is None:
            raise InputError(f"the DXF file is damaged ({problem})", "export it again") from error
        reading.note(f"the file was repaired ({problem})", remedy="check the outlines")
    # For a file with no header, ezdxf makes one up, with units of metres.
    if not (b"$INSUNITS" in data if text is None else "$INSUNITS" in text):
        document.header["$INSUNITS"] = 0
    return document


def _tidy(text: str) -> str:
    """Check the pairs of group code and value. Recovery would read 3,5 as 3, and half a file."""
    body = text.strip()
    first = text[: text.index(body[:1])].count("\n") + 1
    lines, has_entities = body.split("\n"), False
    for i in range(0, len(lines) - 1, 2):
        code, value = lines[i].strip(), lines[i + 1].strip()
        if code in _REAL_CODES:
            lines[i + 1] = value.replace(",", ".")
            try:
                float(lines[i + 1])
            except ValueError:
                raise InputError(
                    f"line {first + i + 1} has {value[:40]!r} for a number", "export the file again"
                ) from None
        elif not code.lstrip("-").isdigit():
            raise InputError(
                f"line {first + i} has {code[:40]!r} for a group code", "check that this is DXF"
            )
        elif code == "0" and value == "EOF":
            return _with_subclasses(lines[:i])
        has_entities |= code == "2" and value == "ENTITIES"
    if has_entities and lines[-1].strip() == "ENDSEC":
        return _with_subclasses(lines)
    raise InputError("this is not a complete DXF file, as its end is missing", "export it again")


def _with_subclasses(lines: list[str]) -> str:
    """The whole file, with polylines and splines in a form that ezdxf reads in full.

    It needs the subclass markers that small exporters omit. In a file of version R12, or of no
    version, it also ignores the flags and layers that follow a marker, so they go before it too.
    """
    values = [line.strip() for line in lines[1::2]]
    modern = "$ACADVER" in values[:-1] and values[values.index("$ACADVER") + 1] > "AC1009"
    starts = [i for i in range(0, len(lines), 2) if lines[i].strip() == "0"]
    mended = lines[: starts[0]] if starts else lines
    for start, end in itertools.pairwise([*starts, len(lines)]):
        kind, *rest = values[start // 2 : end // 2] or [""]
        marker = _SUBCLASSES.get(kind)
        if not marker or (modern and marker in rest):
            mended += lines[start:end]
            continue
        tags = zip(map(int, lines[start + 2 : end : 2]), rest, strict=False)
        data = [f"{c}\n{value}" for c, value in tags if c < 300 and c not in (100, 102)]
        mended += ["0", kind, *data, "100\nAcDbEntity", f"100\n{marker}", *data]
    return "\n".join([*mended, "0", "EOF\n"])


def _recover(text: str) -> Any:
    recover = require("ezdxf.recover", "dxf", "Reading DXF")
    try:
        document, audit = recover.read(io.BytesIO(text.encode()))
    except Exception:  # the first error says more
        return None
    return None if audit.has_errors else document
