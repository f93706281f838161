"""A kernel gives the same answer whether it is optimised as a whole or as numba does by itself."""

import numpy as np
import pytest

from lmpcast.engine import jit, linking


@pytest.mark.parametrize("tried_up_to", [linking.TRIED_UP_TO, (0, 0)], ids=["whole", "by numba"])
def test_steps_serve_several_kernels(tried_up_to, monkeypatch):
    monkeypatch.setattr(linking, "TRIED_UP_TO", tried_up_to)

    @jit.inlined
    def square(value):
        return value * value

    @jit.routine
    def squares(values):
        total = 0.0
        for value in values:
            total += square(value)
        return total

    length = jit._compile(lambda values: squares(values) ** 0.5)
    mean_square = jit._compile(lambda values: squares(values) / len(values))
    assert (length(np.array([3.0, 4.0])), mean_square(np.array([3.0, 4.0]))) == (5, 12.5)
