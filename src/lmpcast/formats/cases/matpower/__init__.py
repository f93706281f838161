"""Read MATPOWER case files, versions 1 and 2.

A case file is a program: many convert their units in statements after the tables. powerio 0.11
applies a few known conversions and leaves the rest undone (case141), and refuses expressions in
cells (case533mt) and version 1. matpowercaseframes skips all statements. So this reader runs the
file, in the small subset of MATLAB that `lmpcast.formats.cases.matlab` knows.
"""

from lmpcast.formats.cases.matpower.build import parse_case
from lmpcast.formats.cases.matpower.fields import CaseFields, read_fields

__all__ = ["CaseFields", "parse_case", "read_fields"]
