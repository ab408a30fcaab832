"""The extended Kalman filter over a network's weights (Chernodub, eqs. 6 to 8), in float64.

K = P H' inv(H P H' + R)    (6)
P = P - K H P + Q           (7)
w = w + K E                 (8)
"""

from typing import NamedTuple

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.learning.compiling import add_scaled, compiled, dot, inlined
from forerun_models.learning.kalman import symmetric

# Updates subtract G' G from P. The rows of G are collected until there are this many, and then
# subtracted in one product, because a pass over P costs more than the rest of a small update. The
# number is a guess, and affects only time and rounding.
_ROWS_PER_REWRITE = 12


class Filter(NamedTuple):
    """The weights `w`, and a covariance that is `p - G' G + n q I`.

    `pending` counts what has not yet been applied to `p`: G is the first `pending[0]` of `rows`,
    and n is `pending[1]`, the number of updates. `settle` applies them. Between two calls of it,
    only the upper triangle of `p` is kept.
    """

    w: Floats
    p: Floats
    q: float
    rows: Floats
    pending: Ints


def start(w: Floats, q: float, residuals: int, p: Floats | None = None) -> Filter:
    """A filter that changes `w` in place, for up to `residuals` at an update. By default P = I."""
    rows = np.empty((_ROWS_PER_REWRITE + residuals, len(w)))
    p = symmetric.aligned_copy(np.eye(len(w)) if p is None else p)
    return Filter(w, p, q, rows, np.zeros(2, dtype=np.int64))


def covariance(state: Filter) -> Floats:
    """A symmetric copy of P as it stands."""
    g = state.rows[: state.pending[0]]
    p: Floats = symmetric.mirrored(state.p) - g.T @ g
    p.flat[:: len(p) + 1] += state.pending[1] * state.q
    return p


@compiled
def update(state: Filter, h: Floats, e: Floats, r: Floats) -> bool:
    """Apply residuals `e` (m,) with Jacobian `h` (m, n) and noise variances `r` (m,).

    With S = H P H' + R = L L' and G = inv(L) H P, the step K e is G' inv(L) e, and K H P is G' G.
    Subtracting G' G keeps P symmetric, where the textbook form lets rounding skew it. Returns
    False, and changes nothing, if S is not positive definite.
    """
    m, count = len(h), state.pending[0]
    hp = np.empty_like(h)
    symmetric.multiply(h, state.p, hp)
    for i in range(m if count else 0):
        add_scaled(hp[i], state.pending[1] * state.q, h[i])
        for k in range(count):
            add_scaled(hp[i], -dot(h[i], state.rows[k]), state.rows[k])
    if m == 1:
        return _apply_one(state, hp[0], dot(hp[0], h[0]) + r[0], e[0])
    whiten = np.dot(hp, h.T)
    if not _invert_root(whiten, r):
        return False
    g = state.rows[count : count + m]
    np.dot(whiten, hp, g)
    for i in range(m):
        add_scaled(state.w, dot(whiten[i], e), g[i])
    _count_update(state, m)
    return True


@inlined
def _apply_one(state: Filter, hp: Floats, s: float, e: float) -> bool:
    """The rest of an update with one residual, where S is a number."""
    if not s > 0:
        return False
    g, inverse_root = state.rows[state.pending[0]], 1 / np.sqrt(s)
    for k in range(len(g)):
        g[k] = inverse_root * hp[k]
    add_scaled(state.w, inverse_root * e, g)
    _count_update(state, 1)
    return True


@inlined
def _count_update(state: Filter, rows: int) -> None:
    state.pending[0] += rows
    state.pending[1] += 1
    if state.pending[0] >= _ROWS_PER_REWRITE:
        _rewrite(state)


@compiled
def _rewrite(state: Filter) -> None:
    """Apply the pending updates to `p` (eq. 7)."""
    p = state.p
    symmetric.subtract_gram(p, state.rows[: state.pending[0]])
    for k in range(len(p)):
        p[k, k] += state.pending[1] * state.q
    state.pending.fill(0)


@compiled
def _invert_root(s: Floats, r: Floats) -> bool:
    """Overwrite `s` with inv(L), where L L' = s + diag(r). False if that is not positive.

    It grows a row at a time: with W the inverse so far and l = W s[i, :i] the new row of L, the new
    row of the inverse is [-l' W, 1] / sqrt(s[i, i] + r[i] - l' l).
    """
    m = len(s)
    row = np.empty(m)
    for i in range(m):
        pivot = s[i, i] + r[i]
        for j in range(i):
            total = 0.0
            for k in range(j + 1):
                total += s[j, k] * s[i, k]
            row[j] = total
            pivot -= total * total
        if not pivot > 0:
            return False
        inverse = 1 / np.sqrt(pivot)
        for k in range(m):
            s[i, k] = 0.0
        for j in range(i):
            factor = row[j] * inverse
            for k in range(j + 1):
                s[i, k] -= factor * s[j, k]
        s[i, i] = inverse
    return True


def settle(state: Filter) -> None:
    """Bring both triangles of `p` up to date, and make it positive if rounding spoiled that."""
    if state.pending[0]:
        _rewrite(state)
    p = state.p
    if not np.isfinite(p).all():
        return
    p[:] = symmetric.mirrored(p)
    try:
        np.linalg.cholesky(p)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(p)
        root = vectors * np.sqrt(np.maximum(values, 1e-12 * np.abs(values).max()))
        p[:] = root @ root.T
