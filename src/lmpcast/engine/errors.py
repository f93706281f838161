"""The errors that lmpcast raises on purpose."""


class InputError(ValueError):
    """The input is at fault. The message names the place and the cause."""


class SnapshotError(InputError):
    """A dictionary snapshot is damaged, or is not one that this release can read."""


class SolverError(RuntimeError):
    """No method reached an answer that passes the optimality conditions."""


class Cancelled(Exception):
    """The caller asked for a run to stop before it had finished."""
