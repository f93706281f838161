"""A sparse linear program, written down a block at a time and solved by HiGHS."""

from copy import deepcopy
from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

_STATUS = highspy.HighsModelStatus


class Optimum(NamedTuple):
    cost: float
    x: np.ndarray
    dual: np.ndarray  # the cost of raising each row's bounds by one


class LinearProgram:
    def __init__(self):
        self.lower, self.upper, self.cost = np.zeros((3, 0))
        self.row_lower, self.row_upper = np.zeros((2, 0))
        self.constant = 0.0
        self._terms, self._violations = [], []

    def variables(self, count, lower=-np.inf, upper=np.inf, cost=0.0):
        self.lower = _extended(self.lower, count, lower)
        self.upper = _extended(self.upper, count, upper)
        self.cost = _extended(self.cost, count, cost)
        return np.arange(len(self.cost) - count, len(self.cost))

    def violations(self, count, penalty):
        """Slack variables. An infinite penalty makes the limit hard."""
        upper, cost = (0.0, 0.0) if np.isinf(penalty) else (np.inf, penalty)
        self._violations.append(self.variables(count, 0.0, upper, cost))
        return self._violations[-1]

    def least_violation(self):
        """Summed over all limits. HiGHS finds it where it fails to prove infeasibility outright."""
        lp, violations = deepcopy(self), np.concatenate(self._violations)
        lp.constant, lp.cost[:] = 0.0, 0.0
        lp.upper[violations], lp.cost[violations] = np.inf, 1.0
        return lp.solve().cost

    def rows(self, count, *terms, lower=-np.inf, upper=np.inf):
        """Each term is (variables, coefficients), broadcast over the rows."""
        self.row_lower = _extended(self.row_lower, count, lower)
        self.row_upper = _extended(self.row_upper, count, upper)
        rows = np.arange(len(self.row_lower) - count, len(self.row_lower))
        for variables, coefficients in terms:
            self.add(rows, variables, coefficients)
        return rows

    def add(self, rows, variables, coefficients):
        parts = np.broadcast_arrays(rows, variables, coefficients)
        self._terms.append([part.ravel() for part in parts])

    def solve(self):
        """None if it is infeasible."""
        for solver, presolve in (("simplex", "on"), ("ipm", "on"), ("simplex", "off")):
            highs = highspy.Highs()
            highs.silent()
            highs.setOptionValue("solver", solver)
            highs.setOptionValue("presolve", presolve)
            highs.passModel(self._model())
            highs.run()
            if highs.getModelStatus() == _STATUS.kOptimal:
                found = highs.getSolution()
                x = np.array(found.col_value)
                return Optimum(self.constant + self.cost @ x, x, np.array(found.row_dual))
        if highs.getModelStatus() != _STATUS.kInfeasible:
            raise RuntimeError(f"the oracle's solver ended with {highs.getModelStatus()}")
        return None

    def _model(self):
        rows, variables, values = map(np.concatenate, zip(*self._terms, strict=True))
        shape = (len(self.row_lower), len(self.cost))
        matrix = sp.csc_array((values.astype(float), (rows, variables)), shape)
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = shape
        model.col_lower_, model.col_upper_, model.col_cost_ = self.lower, self.upper, self.cost
        model.row_lower_, model.row_upper_ = self.row_lower, self.row_upper
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        return model


def _extended(values, count, more):
    return np.concatenate([values, np.broadcast_to(more, count)])
