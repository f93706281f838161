"""The part of MATLAB that case files use: literals, arithmetic, indexing, assignment and `if`.

There are no loops and only a fixed list of functions, so a file cannot run long or reach outside.
Whatever else it asks for is refused with its line, never skipped.
"""
