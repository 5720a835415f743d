"""A system in modal form, split into the modes that lie between its inputs and outputs and the others."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from numpy.linalg import norm

from receptance.linear.leaves import Leaves
from receptance.linear.modal import EPS, LEAST_OVERLAP, Eigenbasis
from receptance.linear.system import Array, StateSpace, evened, real_form, summed

ROUNDING = 30 * EPS
"""The relative error of a matrix, after it has been assembled and decomposed."""
CANCELLED = 1e-8
"""A response below this share of its terms is what rounding leaves of nothing."""
FEW_STATES = 150
"""Up to this many, a dense eigensolution takes no time to speak of."""


@dataclass(frozen=True, eq=False)
class Modal:
    """The touched part of ``z' = A z + B u, y = C z``: a sum over `simple` poles, and a `defective` rest.

    The columns of `shapes` and of ``defective.C`` are states z. Both members of a conjugate pair are listed.
    `kept` are the untouched poles. Rounding may have moved each by `blur`, and its real part by `slack`;
    it moves a well-conditioned pole by `rounding`.
    """

    simple: Array
    inputs: Array
    shapes: Array
    defective: StateSpace
    C: Array
    kept: Array
    blur: Array
    slack: Array
    rounding: float

    @cached_property
    def poles(self) -> Array:
        """All touched poles, the simple ones first."""
        rest = self.defective.A
        return np.concatenate([self.simple, np.linalg.eigvals(rest)]) if len(rest) else self.simple

    @property
    def untouched(self) -> Array:
        """`kept`, in the upper half plane and real. Those at zero or on the axis to rounding are put there."""
        poles = np.where(np.abs(self.kept) <= self.blur, 0, self.kept).astype(complex)
        poles.real[np.abs(poles.real) <= self.slack] = 0
        return np.asarray(poles[poles.imag >= 0])

    @cached_property
    def residues(self) -> Array:
        """Of the simple poles, as (pole, output, input)."""
        return np.asarray((self.C @ self.shapes).T[:, :, None] * self.inputs[:, None, :])

    def transfer(self, s: Array) -> Array:
        """``C (sI − A)⁻¹ B`` as (point, output, input)."""
        count, outputs, inputs = self.residues.shape
        gaps = np.subtract.outer(s, self.simple, dtype=complex)
        flat = np.reciprocal(gaps, out=gaps) @ self.residues.reshape(count, outputs * inputs)
        G, rest = flat.reshape(len(s), outputs, inputs), self.defective
        if len(rest.A):
            block = StateSpace(rest.A, rest.B, self.C @ rest.C, np.zeros(()))
            try:
                G += block.transfer(s)
            except np.linalg.LinAlgError:  # Newton's method can land exactly on a pole
                G += block.transfer(s + 1j * self.rounding)
        return np.asarray(G)

    @cached_property
    def real(self) -> StateSpace:
        """The touched part with real matrices. Its outputs are the states z."""
        upper, real = self.simple.imag > 0, self.simple.imag == 0
        pairs = real_form(np.diag(self.simple[upper]), self.inputs[upper], 2 * self.shapes[:, upper])
        singles = real_form(np.diag(self.simple[real]), self.inputs[real], self.shapes[:, real], oscillating=False)
        return summed([pairs, singles, self.defective])


def decompose(A: Array, B: Array, C: Array, rounding: float = 0.0) -> Modal:
    """Diagonalise as far as is safe, and set aside what B cannot move or C cannot see, to rounding.

    `rounding` is the absolute error of A, where that is more than its size suggests.
    """
    if len(A) <= FEW_STATES or not len((leaves := Leaves.of(A, B)).poles):
        return _decompose(A, B, C, rounding)
    rounding = max(rounding, ROUNDING * float(np.abs(leaves.poles).max()))
    strength = norm(C @ leaves.shapes, axis=0) * norm(leaves.inputs, axis=1)
    touched = strength > rounding + ROUNDING * strength.max()
    rest, T = leaves.rest, leaves.embedding
    modal = _decompose(A[np.ix_(rest, rest)], B[rest], C @ T, rounding)
    errors = np.full((~touched).sum(), rounding)
    return Modal(
        np.append(modal.simple, leaves.poles[touched]),
        np.vstack([modal.inputs, leaves.inputs[touched]]),
        np.hstack([T @ modal.shapes, leaves.shapes[:, touched]]),
        replace(modal.defective, C=T @ modal.defective.C),
        C,
        np.append(modal.kept, leaves.poles[~touched]),
        np.append(modal.blur, errors),
        np.append(modal.slack, errors),
        modal.rounding,
    )


def _decompose(A: Array, B: Array, C: Array, rounding: float) -> Modal:
    if not len(A):
        return _undivided(A, B, C, rounding)
    A, scale = evened(A)
    B, seen = B / scale[:, None], C * scale
    rounding = max(rounding, ROUNDING * float(norm(A, 1)), 1e-150)
    basis = Eigenbasis.checked(A)
    poles, distance = basis.poles, np.abs(basis.poles[:, None] - basis.poles)
    np.fill_diagonal(distance, np.inf)
    blur, slack = _pole_errors(basis, rounding)
    # Ill-conditioned neighbours stay together too: apart, their huge residues would have to cancel.
    reach = np.maximum(blur, 1e-3 * np.abs(poles) * (np.abs(basis.overlap) < LEAST_OVERLAP))
    clusters = _clusters((distance <= blur[:, None] + blur) | (distance <= np.minimum(reach[:, None], reach)))
    X = basis.spanning(clusters)
    for members in clusters:
        distance[np.ix_(members, members)] = np.inf
    Y = np.linalg.inv(X)
    b, c, condition = Y @ B, seen @ X, norm(Y, axis=1)

    # An error E in A leaks mode j into mode k by yⱼ E xₖ / (λₖ − λⱼ). Less than that is not a signal.
    leak = rounding / distance
    c_noise = (np.abs(c) * condition) @ leak + 1e-12 * norm(seen, axis=1)[:, None] + 1e-300
    b_noise = condition[:, None] * (leak @ np.abs(b) + 1e-12 * norm(B, axis=0)) + 1e-300
    alone, sight, push = np.ones(len(A), bool), norm(c, axis=0) + 1e-100, norm(b, axis=1) + 1e-100
    for members in clusters:
        alone[members], sight[members], push[members] = False, sight[members].max(), push[members].max()
    # But whatever the scaling of the states, a coupling that could visibly shift a pole is never noise.
    strongest = (sight * push)[alone].max(initial=0)
    visible = np.maximum(1e-6 * np.maximum(np.abs(poles), distance.min(axis=1)), 1e-10 * strongest)
    c_noise, b_noise = np.minimum(c_noise, visible / push), np.minimum(b_noise, (visible / sight)[:, None])
    resolution = rounding + ROUNDING * strongest
    untouched = (np.abs(c) <= c_noise).all(axis=0) | (np.abs(b) <= b_noise).all(axis=1)
    untouched |= sight * push <= rounding
    untouched &= untouched[np.abs(poles[:, None] - poles.conj()).argmin(axis=0)]

    touched, untouched = alone & ~untouched, alone & untouched
    simple = [(poles[touched], b[touched], X[:, touched])]
    kept = [(poles[untouched], blur[untouched], slack[untouched])]
    defective = [real_form(np.zeros((0, 0)), B[:0], X[:, :0], oscillating=False)]
    for members in clusters:
        if (poles[members].imag < 0).all():
            continue
        paired = bool((poles[members].imag > 0).all())
        Z, W = (X[:, members], Y[members]) if paired else (X[:, members].real, Y[members].real)
        T, error = W @ (A @ Z), rounding * condition[members].max() * len(members)
        moved, unmoved = reachable(T, W @ B / b_noise[members].max(axis=0), error)
        sensed = seen @ Z @ moved / c_noise[:, members].max(axis=1)[:, None]
        Q, unseen = (moved @ part for part in reachable(restricted(T, moved).conj().T, sensed.conj().T, error))
        lost = np.concatenate([np.linalg.eigvals(restricted(T, part)) for part in (unmoved, unseen)])
        # Projection splits a Jordan block anew, so report the poles as they were first computed.
        first = poles[members][np.abs(lost[:, None] - poles[members]).argmin(axis=1)]
        lost = first.real + 1j * np.sign(lost.imag) * np.abs(first.imag)
        lost = np.concatenate([lost, lost.conj()]) if paired else lost
        kept.append((lost, np.full(len(lost), blur[members].max()), np.full(len(lost), slack[members].max())))
        block = restricted(T, Q), Q.conj().T @ W @ B, Z @ Q
        if not Q.size:
            continue
        values, V = np.linalg.eig(block[0])
        if np.linalg.cond(V) > 1e3:
            defective.append(real_form(block[0], block[1], (2 if paired else 1) * block[2], paired))
            continue
        simple.append((values, np.linalg.solve(V, block[1]), block[2] @ V))
        if paired:
            simple.append((values.conj(), simple[-1][1].conj(), simple[-1][2].conj()))

    distinct, inputs, shapes = zip(*simple, strict=True)
    rest = summed(defective)
    lost, blur, slack = (np.concatenate(part) for part in zip(*kept, strict=True))
    return Modal(
        np.concatenate(distinct),
        np.vstack(inputs),
        scale[:, None] * np.hstack(shapes),
        StateSpace(rest.A, rest.B, scale[:, None] * rest.C, rest.D),
        C,
        lost,
        blur,
        slack,
        resolution,
    )


def faithful(A: Array, B: Array, C: Array) -> Modal:
    """`decompose`, if a direct solve agrees with it. Else all states in one block, which is slow but safe.

    A channel in small units can be lost in the rounding of the others. Then all are made equally strong first.
    """
    modal = decompose(A, B, C)
    sizes = np.abs(np.append(modal.poles, modal.kept))
    sizes = sizes[sizes > 1e-6 * sizes.max(initial=0)]
    points = (0.3 + 1j) * np.array([sizes.min(), np.median(sizes)] if len(sizes) else [1.0])
    states = StateSpace(A, B, np.eye(len(A)), np.zeros(())).transfer(points)
    direct = C @ states
    signal = np.where(np.abs(direct) > CANCELLED * (np.abs(C) @ np.abs(states)), np.abs(direct), 0).max(axis=0)
    rows = _evening(signal.max(axis=1, initial=0))[:, None]
    columns = _evening((rows * signal).max(axis=0, initial=0))

    def error(found: Modal) -> float:
        missed = np.abs(rows * columns * (found.transfer(points) - direct)).max(initial=0)
        return float(missed / (np.abs(rows * columns * direct).max(initial=0) + 1e3 * ROUNDING))

    if error(modal) > 1e-7:
        count, blocks = scipy.sparse.csgraph.connected_components(A != 0, connection="strong")
        levels = np.zeros(count)  # a filter's states are as small as its channel
        np.maximum.at(levels, blocks, np.abs(states * columns).max(axis=(0, 2)))
        raised = _evening(levels * (levels > 1e-40 * levels.max()))[blocks, None]
        even = decompose(raised * A / raised.T, raised * B * columns, rows * C / raised.T)
        rest = replace(even.defective, B=even.defective.B / columns, C=even.defective.C / raised)
        even = replace(even, inputs=even.inputs / columns, shapes=even.shapes / raised, defective=rest, C=C)
        modal = min(modal, even, key=error)
    return modal if error(modal) <= 1e-3 else _undivided(A, B, C, modal.rounding)


def _evening(sizes: Array) -> Array:
    """The factors that raise each of the `sizes` to the largest, unless it is zero."""
    return np.asarray(np.divide(sizes.max(initial=0), sizes, out=np.ones_like(sizes), where=sizes > 0))


def _undivided(A: Array, B: Array, C: Array, rounding: float) -> Modal:
    nothing, whole = np.zeros(0, complex), StateSpace(A, B, np.eye(len(A)), np.zeros(()))
    return Modal(nothing, B[:0], A[:, :0], whole, C, nothing, nothing.real, nothing.real, rounding)


def least_elastic(poles: Array) -> float:
    """A smaller pole is a rigid body's, which the rounding of the matrices has moved off zero."""
    return 1e-7 * float(np.median(np.abs(poles))) if len(poles) else 0.0


def _pole_errors(basis: Eigenbasis, rounding: float) -> tuple[Array, Array]:
    """How far a real error in A moves each pole, and its real part.

    The two differ greatly for the low modes of a stiff model. In a Jordan block the error goes as its root.
    """
    left, right, poles, overlap = basis.left, basis.right, basis.poles, basis.overlap
    linear = rounding / np.maximum(np.abs(overlap), 1e-13)
    partner = (np.abs(right.conj().T @ right) - 2 * np.eye(len(poles))).argmax(axis=1)  # the most parallel
    blur = np.minimum(linear, 3 * np.sqrt(linear * np.abs(poles - poles[partner]))) + rounding
    twist = (right**2).sum(axis=0) * (left.conj() ** 2).sum(axis=0) * np.exp(-2j * np.angle(overlap))
    return blur, np.minimum(linear * np.sqrt(np.abs(1 + twist.real) / 2) + rounding, blur)


def _clusters(close: Array) -> list[Array]:
    """The groups of poles that rounding cannot tell apart."""
    if not close.any():
        return []
    count, labels = scipy.sparse.csgraph.connected_components(close, directed=False)
    return [members for k in range(count) if len(members := np.flatnonzero(labels == k)) > 1]


def reachable(T: Array, B: Array, error: float) -> tuple[Array, Array]:
    """Bases of the span of B, T B, T² B, … and of the rest. B is in units of its noise, `error` is T's."""
    N = T - np.trace(T) / max(len(T), 1) * np.eye(len(T))
    basis, found, floor = np.eye(len(T), dtype=T.dtype), 0, 1.0
    while found < len(T):
        U, strength, _ = np.linalg.svd(basis[:, found:].conj().T @ B)
        rank = int((strength > floor).sum())
        if not rank:
            break
        if not found:
            floor = error + float(norm(N)) * min(1 / strength[rank - 1], 1e-6)
        basis[:, found:] = basis[:, found:] @ U
        B, found = N @ basis[:, found : found + rank], found + rank
    return basis[:, :found], basis[:, found:]


def restricted(T: Array, Q: Array) -> Array:
    """T on the span of the orthonormal columns of Q."""
    return np.asarray(Q.conj().T @ T @ Q)
