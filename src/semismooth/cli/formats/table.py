"""A small table of numbers in a text file, as a person or a spreadsheet saves it."""

from __future__ import annotations

import codecs
import math
import re
from pathlib import Path

import numpy as np

from ...result import Array
from ..errors import Refusal

SUFFIXES = (".txt", ".csv", ".tsv", ".dat")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/?[AV]\b).*")  # not a spreadsheet's #DIV/0! or #N/A
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read(path: Path, notes: list[str]) -> Array:
    """The rows of numbers. Comments, empty rows and lines of words above the table are skipped."""
    content = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    # Numbers are ASCII in every code page, so bytes that do not decode are in words.
    text = content.decode(encoding, errors="replace").replace("\N{MINUS SIGN}", "-")
    lines = [_COMMENT.sub("", line).strip(" \x1a") for line in text.splitlines()]
    numeric = [line for line in lines if re.fullmatch(r"""[-+\d\s.,;|eE"']*\d[\s.,;|"']*""", line)]
    separator = _separator(numeric)
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        cells = _cells(line, separator)
        values = [_number(cell) for cell in cells]
        if not cells:
            continue
        if not rows and not any(re.match(r"[-+.]*\d[\d.,eE+-]*$", cell) for cell in cells):
            notes.append(f"skipped line {number} of {path}, which has no numbers")
            continue
        where = f"cannot read {path}: line {number}"
        for cell, value in zip(cells, values, strict=True):
            if not math.isfinite(value):
                raise Refusal(f"{where} has {cell!r} in place of a number")
        if rows and len(values) != len(rows[0]):
            raise Refusal(f"{where} has {len(values)} numbers, and those above have {len(rows[0])}")
        rows.append(values)
    if not rows:
        raise Refusal(f"cannot read {path}: it holds no table of numbers")
    numbers = np.array(rows)
    for name, first in (("row", numbers[0]), ("column", numbers[:, 0])):
        if min(numbers.shape) > 1 and len(first) > 2 and (first == np.arange(len(first))).all():
            raise Refusal(
                f"cannot read {path}: its first {name}, 0, 1, 2 and so on, looks like labels; "
                "remove it, or save the table as .npy"
            )
    if separator == "," and all(re.fullmatch(r"-?0,\d+", line) for line in numeric):
        raise Refusal(f"cannot read {path}: {numeric[0]!r} may be one number or two; use a point")
    return numbers


def _separator(lines: list[str]) -> str | None:
    """What parts the cells; None for white space. Beside any other, a comma is a decimal mark."""
    text = "\n".join(lines)
    if found := next((mark for mark in ";|\t" if mark in text), None):
        return None if found == "\t" and re.search(r",\t", text) else found
    return "," if "," in text and not re.search(r"\d +[-+\d]", text) else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = [cell.rstrip(",") for cell in line.split()]
    else:  # not inside quotes
        cells = re.split(re.escape(separator) + r'(?=(?:[^"]*"[^"]*")*[^"]*$)', line)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan
