"""The compiled sweeps. `problem` states the problem and the symbols.

The cost to go from sample k is ½ x'P x − v'x, with P = 0 and v = 0 one step past the last sample.
Each kernel handles one block of samples, which starts at sample `start` of the trial, and carries
P, v or x in and out. Gains that are shorter than the block belong to its last samples, and their
first entry serves all the samples before.
"""

from typing import Any

from .._checks import Array
from .._jit import FOUR, TWO, inline, kernel
from .._simd import LANES, load, short_loop, splat, store, swap_pairs, total
from .problem import PIVOT_FLOOR, Packed

# The rows [C; G] and [W C; −K], whose product updates P, and a spare matrix of P's size.
Workspace = tuple[Array, Array, Array]


@inline
def _dot(a: Array, b: Array) -> float:
    product = splat(0.0)
    for j in range(0, len(a), LANES):
        product += load(a, j) * load(b, j)
    return total(product)


@inline
def _mix(coefficients: Array, rows: Array, j: int, count: int) -> Any:
    """Σ_s coefficients[s] rows[s] over the first rows, for the vector of columns from j."""
    result = splat(0.0)
    for s in range(count):
        result += coefficients[s] * load(rows, (s, j))
    return result


@inline
def _times_modes(system: Packed, row: Any, j: int) -> Any:
    """The product row Λ, for the vector of columns from j."""
    return row * load(system.diagonal, j) + swap_pairs(row) * load(system.cross, j)


@inline
def _times_tail(system: Packed, t: int, row: Array, spare: Array) -> None:
    """In place: row ← row F."""
    tail, n = system.tail, system.n_states
    for j in range(tail, len(row), LANES):
        store(spare, j, _mix(row[tail:n], system.F[t, tail:n], j, n - tail))
    for j in range(tail, len(row), LANES):
        store(row, j, load(spare, j))


@inline
def _tail_congruence(system: Packed, t: int, P: Array, spare: Array) -> None:
    """P ← F'P F."""
    tail, n = system.tail, system.n_states
    for i in range(tail, n):
        for j in range(0, P.shape[1], LANES):
            store(spare, (i, j), _mix(system.F[t, tail:n, i], P[tail:n], j, n - tail))
    for i in range(tail, n):
        _times_tail(system, t, spare[i], P[i])
    # An unstable stretch of a time-varying A would amplify any asymmetry.
    for i in range(tail, n):
        for j in range(tail):
            P[i, j] = P[j, i] = spare[i, j]
        for j in range(tail, i + 1):
            P[i, j] = P[j, i] = 0.5 * (spare[i, j] + spare[j, i])


@inline
def _invert(matrix: Array, size: int, floor: Array) -> bool:
    """Invert a positive definite matrix in place, by Gauss-Jordan. False if it is singular."""
    if size == 2:  # one division, where the general case waits for two in a row
        first, between, last = matrix[0, 0], matrix[0, 1], matrix[1, 1]
        determinant = first * last - between * between
        if first > 0 and PIVOT_FLOOR * first * last + 1e-290 < determinant < 1e290:
            scale = 1.0 / determinant
            matrix[0, 0], matrix[1, 1] = last * scale, first * scale
            matrix[0, 1] = matrix[1, 0] = -between * scale
            return True
    for a in range(size):
        short_loop()
        floor[a] = PIVOT_FLOOR * abs(matrix[a, a])
    for a in range(size):
        if not matrix[a, a] > floor[a]:
            return False
        scale = 1.0 / matrix[a, a]
        matrix[a, a] = 1.0
        for b in range(size):
            short_loop()
            matrix[a, b] *= scale
        for c in range(size):
            if c != a:
                multiple, matrix[c, a] = matrix[c, a], 0.0
                for b in range(size):
                    short_loop()
                    matrix[c, b] -= multiple * matrix[a, b]
    return True


@inline
def _times_two_inputs(Bt: Array, P: Array, n: int, G: Array, a: int, b: int) -> None:
    """Rows a and b of G = B'P. Four separate sums keep the multipliers busy."""
    for j in range(0, P.shape[1], LANES):
        even_a = odd_a = even_b = odd_b = splat(0.0)
        for i in range(0, n, 2):
            even, odd = load(P, (i, j)), load(P, (i + 1, j))
            even_a += Bt[a, i] * even
            odd_a += Bt[a, i + 1] * odd
            even_b += Bt[b, i] * even
            odd_b += Bt[b, i + 1] * odd
        store(G, (a, j), even_a + odd_a)
        store(G, (b, j), even_b + odd_b)


@inline
def _step_back(system: Packed, P: Array, left: Array, right: Array, rank: int) -> None:
    """P ← Λ'P Λ + left' right, two rows at a time."""
    diagonal, cross = system.diagonal, system.cross
    for j in range(0, P.shape[1], LANES):
        same, swapped = load(diagonal, j), load(cross, j)
        for i in range(0, system.n_states, 2):
            even, odd = load(P, (i, j)), load(P, (i + 1, j))
            even = even * same + swap_pairs(even) * swapped
            odd = odd * same + swap_pairs(odd) * swapped
            upper = diagonal[i] * even + cross[i] * odd
            lower = diagonal[i + 1] * odd + cross[i + 1] * even
            for s in range(rank):
                row = load(right, (s, j))
                upper += left[s, i] * row
                lower += left[s, i + 1] * row
            store(P, (i, j), upper)
            store(P, (i + 1, j), lower)


@inline
def _riccati_steps(
    system: Packed,
    start: int,
    W: Array,
    R: Array,
    P: Array,
    K: Array,
    R_inverse: Array,
    work: Workspace,
    p: int,
    m: int,
) -> bool:
    left, right, spare = work
    n, width = system.n_states, P.shape[1]
    G, WC, minus_K = left[p:], right[:p], right[p:]
    for k in range(len(K) - 1, -1, -1):
        t = start + k if len(system.D) > 1 else 0
        Bt, C, D, R_bar = system.Bt[t], system.C[t], system.D[t], R_inverse[k]
        W_k, R_k = W[:, :, min(k, W.shape[2] - 1)], R[:, :, min(k, R.shape[2] - 1)]
        for a in range(0, m, 2):
            _times_two_inputs(Bt, P, n, G, a, min(a + 1, m - 1))
        for a in range(m):
            for b in range(a + 1):
                entry = R_k[a, b]
                for i in range(p):
                    if D[i, a] != 0.0:
                        for s in range(p):
                            short_loop()
                            entry += D[i, a] * W_k[i, s] * D[s, b]
                R_bar[a, b] = R_bar[b, a] = entry + _dot(G[a], Bt[b])
        if not _invert(R_bar, m, spare[0]):
            return False
        if system.tail < n:
            for a in range(m):
                _times_tail(system, t, G[a], spare[0])
            _tail_congruence(system, t, P, spare)
        for j in range(0, width, LANES):
            for i in range(p):
                store(left, (i, j), load(C, (i, j)))
                store(WC, (i, j), _mix(W_k[i], C, j, p))
            for a in range(m):
                BPA = _times_modes(system, load(G, (a, j)), j)
                store(G, (a, j), BPA + _mix(D[:, a], WC, j, p))
            for a in range(m):
                gain = _mix(R_bar[a], G, j, m)
                store(K, (k, a, j), gain)
                store(minus_K, (a, j), -1.0 * gain)
        _step_back(system, P, left, right, p + m)
    return True


@kernel
def riccati_sweep(
    system: Packed,
    start: int,
    W: Array,
    R: Array,
    P: Array,
    K: Array,
    R_inverse: Array,
    work: Workspace,
) -> bool:
    """Fill K and R̄⁻¹ backwards in time. False if an R̄ is singular.

    R̄ = R + D'W D + B'P B
    G = B'P A + D'W C
    K = R̄⁻¹G
    P ← A'P A + C'W C − G'K
    """
    p, m = system.D.shape[1:]
    # The compiler unrolls the short loops in these copies: two axes, and with limited actuators.
    if p == 2 and m == 2:
        return _riccati_steps(system, start, W, R, P, K, R_inverse, work, TWO, TWO)
    if p == 4 and m == 2:
        return _riccati_steps(system, start, W, R, P, K, R_inverse, work, FOUR, TWO)
    return _riccati_steps(system, start, W, R, P, K, R_inverse, work, p, m)


@kernel
def backward_sweep(
    system: Packed,
    start: int,
    K: Array,
    R_inverse: Array,
    q: Array,
    r: Array,
    v: Array,
    u: Array,
    g: Array,
    spare: Array,
) -> None:
    """Fill u with the part of the input that does not depend on the state.

    g = r + D'q + B'v
    u = R̄⁻¹g
    v ← A'v + C'q − K'g
    """
    p, m = system.D.shape[1:]
    n_samples = u.shape[1]
    for k in range(n_samples - 1, -1, -1):
        t = start + k if len(system.D) > 1 else 0
        stage = max(k - n_samples + len(K), 0)
        for a in range(m):
            entry = r[a, k]
            for i in range(p):
                short_loop()
                entry += system.D[t, i, a] * q[i, k]
            g[a] = entry + _dot(system.Bt[t, a], v)
        for a in range(m):
            entry = 0.0
            for b in range(m):
                short_loop()
                entry += R_inverse[stage, a, b] * g[b]
            u[a, k] = entry
        _times_tail(system, t, v, spare)
        for j in range(0, len(v), LANES):
            free = _times_modes(system, load(v, j), j) + _mix(q[:, k], system.C[t], j, p)
            store(v, j, free - _mix(g, K[stage], j, m))


@kernel
def forward_sweep(
    system: Packed, start: int, K: Array, x: Array, u: Array, y: Array, spare: Array
) -> None:
    """Close the loop on u, and fill the rows of y, which may be none.

    u ← u − K x
    y = C x + D u
    x ← A x + B u
    """
    m, n_samples = u.shape
    for k in range(n_samples):
        t = start + k if len(system.D) > 1 else 0
        stage = max(k - n_samples + len(K), 0)
        for a in range(m):
            u[a, k] -= _dot(K[stage, a], x)
        for i in range(len(y)):
            entry = _dot(system.C[t, i], x)
            for a in range(m):
                short_loop()
                entry += system.D[t, i, a] * u[a, k]
            y[i, k] = entry
        for i in range(system.tail, system.n_states):
            spare[i] = _dot(system.F[t, i, system.tail :], x[system.tail :])
        for j in range(0, len(x), LANES):
            state = load(x, j) if j < system.tail else load(spare, j)
            free = state * load(system.diagonal, j) + swap_pairs(state * load(system.cross, j))
            store(x, j, free + _mix(u[:, k], system.Bt[t], j, m))


@inline
def _add_product(entry: Array, left: Array, weight: Array, right: Array) -> None:
    first = weight[0]
    if len(weight) > 1:
        for k in range(len(entry)):
            entry[k] += left[k] * weight[k] * right[k]
    elif first != 0.0:
        for k in range(len(entry)):
            entry[k] += left[k] * first * right[k]


@kernel
def congruence(C: Array, W: Array, product: Array) -> None:
    """C'W C at each sample, time last. W is symmetric, and may be constant."""
    for i in range(C.shape[1]):
        for j in range(i + 1):
            entry, mirror = product[i, j], product[j, i]
            for k in range(len(entry)):
                entry[k] = 0.0
            for a in range(len(W)):
                for b in range(len(W)):
                    _add_product(entry, C[a, i], W[a, b], C[b, j])
            if j < i:
                for k in range(len(entry)):
                    mirror[k] = entry[k]
