"""One round of GMRES (Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 1986)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from markovrel.numerics.arrays import Array

_RESTART = 16


def gmres(apply: Callable[[Array, Array], None], b: Array, reduction: float) -> tuple[Array, bool]:
    """The x in a Krylov space with the least ‖b − A x‖, and whether that is below reduction × ‖b‖.

    ``apply(v, out)`` writes A v. A round is asked for six digits at most, so the basis is kept in
    single precision, which halves its cost. scipy's takes the basis one vector at a time.
    """
    norm = np.linalg.norm(b)
    if not 0 < norm < np.inf:
        return np.zeros_like(b), False
    basis = np.empty((_RESTART + 1, len(b)), np.float32)
    np.divide(b, norm, out=basis[0])
    hessenberg, size, left = np.zeros((_RESTART + 1, _RESTART)), 0, 1.0
    normal = np.eye(_RESTART + 1)[0]  # to the Hessenberg matrix's columns: it gives the residual
    for k in range(1, _RESTART + 1):
        w = basis[k]
        apply(basis[k - 1], w)
        hessenberg[:k, k - 1] = overlap = basis[:k] @ w
        w -= overlap @ basis[:k]
        hessenberg[k, k - 1] = length = math.sqrt(w @ w)
        if not math.isfinite(length):
            break
        normal[k] = -(normal[:k] @ overlap) / max(length, 1e-30)
        size, left = k, 1 / math.sqrt(normal @ normal)
        if left < reduction or length < 1e-7:
            break
        w *= 1 / length
    weights = np.linalg.lstsq(hessenberg[: size + 1, :size], np.eye(size + 1)[0])[0]
    x = weights.astype(np.float32) @ basis[: len(weights)]
    return np.multiply(x, norm, dtype=float), left < reduction
