"""Two of Forerun's fits, written the plain way, to be timed against and compared with."""

import numpy as np
import torch

from forerun_models.learning.contract import Method


def fptt_with_autograd(
    method: Method, first: np.ndarray, series: np.ndarray, horizon: int
) -> list[np.ndarray]:
    """Chernodub's batch filter with one backward pass for each unrolled copy.

    `series` is scaled. Returns the weights after each epoch.
    """
    lags, hidden = method.lags, method.hidden
    values, w = torch.tensor(series), torch.tensor(first, requires_grad=True)
    identity = torch.eye(len(w), dtype=torch.float64)
    p, epochs = identity.clone(), []
    for _ in range(method.epochs):
        for now in range(lags, len(values)):
            layer = w[: hidden * (lags + 1)].view(hidden, lags + 1)
            inner, bias, outer = layer[:, :-1], layer[:, -1], w[-hidden - 1 : -1]
            window, targets, rows, outputs = (
                values[now - lags : now],
                values[now:][:horizon],
                [],
                [],
            )
            for _ in targets:
                y = outer @ torch.tanh(inner @ window + bias) + w[-1]
                rows.append(torch.autograd.grad(y, w, retain_graph=True)[0])
                outputs.append(y.detach())
                window = torch.cat([window[1:], y.detach()[None]])
            with torch.no_grad():
                h = torch.stack(rows)
                hp = h @ p
                noise = method.measurement_noise * torch.eye(len(h), dtype=torch.float64)
                gain = torch.linalg.solve(hp @ h.T + noise, hp).T
                w += gain @ (targets - torch.stack(outputs))
                p = p - gain @ hp + method.process_noise * identity
                p = (p + p.T) / 2
        epochs.append(w.detach().numpy().copy())
    return epochs


def rtrl_in_numpy(
    method: Method,
    first: np.ndarray,
    units: int,
    inputs: np.ndarray,
    targets: np.ndarray,
    epochs: int,
) -> list[np.ndarray]:
    """RTRL-EKF on one fully recurrent layer, vectorised within each sample."""
    w, p, width = first.copy(), np.eye(len(first)), units + inputs.shape[1] + 1
    rows, outer = w[: units * width].reshape(units, width), w[units * width :]
    own_row = np.arange(units)[:, None], np.arange(units * width).reshape(units, width)
    diagonal, kept = np.diag_indices(len(w)), []
    for _ in range(epochs):
        state, sensitivity = np.zeros(units), np.zeros((units, units * width))
        for u, target in zip(inputs, targets, strict=True):
            z = np.concatenate([state, u, [1.0]])
            state = np.tanh(rows @ z)
            sensitivity = rows[:, :units] @ sensitivity
            sensitivity[own_row] += z
            sensitivity *= (1 - state**2)[:, None]
            if np.isnan(target):
                continue
            y = np.tanh(outer[:-1] @ state + outer[-1])
            h = (1 - y**2) * np.concatenate([outer[:-1] @ sensitivity, state, [1.0]])
            ph = p @ h
            spread = h @ ph + method.measurement_noise
            w += ph * ((target - y) / spread)
            p -= np.outer(ph, ph / spread)
            p[diagonal] += method.process_noise
        kept.append(w.copy())
    return kept
