"""The papers' two synthetic series, and their scores."""

import numpy as np


def logistic(count: int) -> np.ndarray:
    values = [0.5]
    while len(values) < count:
        values.append(3.97 * values[-1] * (1 - values[-1]))
    return np.array(values)


def mackey_glass(count: int) -> np.ndarray:
    """Chernodub's eq. 11 with a delay of 17, past its first 1,000 steps.

    The paper's a and b are swapped here, since as printed the series dies away. Every sixth step is
    taken, since otherwise five taps cannot see the delay.
    """
    x = [1.2] * 18
    while len(x) < 1_000 + 6 * count:
        x.append(0.9 * x[-1] + 0.2 * x[-18] / (1 + x[-18] ** 10))
    return np.array(x[1_000::6])


def squared_errors(forecasts: np.ndarray, values: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The mean for each step of (origins, horizon) forecasts."""
    actual = values[origins[:, None] + np.arange(1, forecasts.shape[1] + 1)]
    return np.square(forecasts - actual).mean(axis=0)
