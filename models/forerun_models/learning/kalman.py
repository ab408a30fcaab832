"""The extended Kalman filter over a network's weights (Chernodub, eqs. 6 to 8), in float64."""

import numpy as np

from forerun_models.arrays import Floats
from forerun_models.learning.compiling import add_scaled, compiled


@compiled
def update(w: Floats, p: Floats, h: Floats, e: Floats, r: Floats, q: float) -> bool:
    """Absorb residuals `e` (m,) with Jacobian `h` (m, n) and noise variances `r` (m,), in place.

    With S = H P H' + R = L L' and G = inv(L) H P, the step K e is G' inv(L) e, and K H P is G' G.
    Taking off G' G keeps P symmetric, where the textbook form lets rounding skew it. `e` is
    overwritten. Returns False, with `w` and `p` untouched, if S is not positive.
    """
    m, n = h.shape
    g = np.dot(h, p)
    s = np.dot(g, h.T)
    for i in range(m):
        for j in range(i + 1):
            total = s[i, j]
            for k in range(j):
                total -= s[i, k] * s[j, k]
            if j < i:
                factor = s[i, j] = total / s[j, j]
                e[i] -= factor * e[j]
                add_scaled(g[i], -factor, g[j])
            elif total + r[i] > 0:
                s[i, i] = np.sqrt(total + r[i])
            else:
                return False
        inverse = 1 / s[i, i]
        e[i] *= inverse
        for k in range(n):
            g[i, k] *= inverse
    for i in range(m):
        add_scaled(w, e[i], g[i])
    if m == 1:
        for k in range(n):
            add_scaled(p[k], -g[0, k], g[0])
    else:
        add_scaled(p.reshape(n * n), -1.0, np.dot(g.T, g).reshape(n * n))
    for k in range(n):
        p[k, k] += q
    return True


def restore(p: Floats) -> None:
    """Undo what rounding did to a covariance: make it exactly symmetric and positive, in place."""
    if not np.isfinite(p).all():
        return
    p[:] = (p + p.T) / 2
    try:
        np.linalg.cholesky(p)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(p)
        root = vectors * np.sqrt(np.maximum(values, 1e-12 * np.abs(values).max()))
        p[:] = root @ root.T
