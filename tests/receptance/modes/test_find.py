import numpy as np
import pytest
import scipy

from receptance.builtin import cantilever_beam, chain
from receptance.errors import InputError, UncontrollableError
from receptance.files.alignment import align
from receptance.files.matrices import read_labelled
from receptance.modes import find_modes
from receptance.modes.coordinates import moved_coordinates
from receptance.modes.find import authority
from receptance.modes.realization import realize
from receptance.structure import Structure
from receptance.structure.places import Places

build = Structure.from_matrices
sparse = scipy.sparse


def springs(rates):
    """A free-free chain."""
    stretch = sparse.eye_array(len(rates), len(rates) + 1) - sparse.eye_array(len(rates), len(rates) + 1, k=1)
    return (stretch.T @ sparse.diags_array(np.array(rates, dtype=float)) @ stretch).tocsc()


def damper(n, dof, rate=1.0):
    return sparse.csc_array(([rate], ([dof], [dof])), shape=(n, n))


def rounded(A, digits):
    A = sparse.csc_array(A, copy=True)
    A.data = np.array([float(f"{value:.{digits - 1}e}") for value in A.data])
    return A


def truss(*shape):
    """Mass and stiffness of a free-free space truss."""
    nodes = np.array(list(np.ndindex(shape)), dtype=float)
    bars = scipy.spatial.KDTree(nodes).query_pairs(1.8, output_type="ndarray")
    nodes += np.random.default_rng(0).uniform(-0.2, 0.2, nodes.shape)
    axes, dofs = nodes[bars[:, 0]] - nodes[bars[:, 1]], 3 * bars[:, :, None] + np.arange(3)
    G = sparse.csr_array((np.hstack([axes, -axes]).ravel(), (np.repeat(range(len(bars)), 6), dofs.ravel())))
    return sparse.eye_array(nodes.size), 1e7 * G.T @ G


UNIT, FIXED, FREE = np.eye(6), chain(6).K, springs([1, 2, 3, 1, 2]).toarray()
HALF, ONE = np.diag([1.0, 0, 1, 0, 1, 0]), np.diag(UNIT[1])
SPIN = np.triu(np.random.default_rng(0).standard_normal((6, 6)), 1)
SPIN -= SPIN.T
AWKWARD = {  # M, D, K, then the number of finite poles and of rigid-body modes
    "gyroscopic": (UNIT, SPIN, FIXED, 12, 0),
    "flutter": (UNIT, 0 * UNIT, FIXED + SPIN, 12, 0),
    "buckled": (UNIT, 0.1 * ONE, FIXED - 0.3 * UNIT, 12, 0),
    "critical": (UNIT, 2 * scipy.linalg.sqrtm(FIXED), FIXED, 12, 0),
    "repeated": (UNIT, np.kron(np.eye(2), ONE[:3, :3]), np.kron(np.eye(2), chain(3).K), 12, 0),
    "free": (UNIT, 0.01 * FREE, FREE, 12, 1),
    "free, grounded damper": (UNIT, ONE, FREE, 12, 1),
    "free, gyroscopic": (UNIT, SPIN, FREE, 12, 1),
    "massless": (HALF, 0 * UNIT, FIXED, 6, 0),
    "massless, Rayleigh": (HALF, 0.1 * HALF + 0.1 * FREE, FREE, 9, 1),
    "massless, damper": (HALF, springs([1, 0, 0, 0, 0]).toarray(), FREE, 7, 1),
    "massless, gyroscopic": (HALF, SPIN, FIXED, 8, 0),
    "no mass": (0 * UNIT, UNIT + ONE, FIXED, 6, 0),
}


def disguised(name, disguise):
    """The same poles in other coordinates: the structure, and the left and right transformations."""
    random = np.random.default_rng(1)
    S, T = (np.linalg.qr(random.standard_normal((6, 6))).Q * 10 ** random.uniform(-6, 6, 6) for _ in range(2))
    S, T = {"plain": (UNIT, UNIT), "symmetric": (T, T), "non-symmetric": (S, T)}[disguise]
    M, D, K = (S.T @ A @ T for A in AWKWARD[name][:3])
    return build(M, K, D), S, T


@pytest.mark.parametrize("disguise", ["plain", "symmetric", "non-symmetric"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_structures_reproduce_their_receptance(name, disguise):
    (M, D, K, finite, rigid), (structure, S, T) = AWKWARD[name], disguised(name, disguise)
    modes, s = find_modes(structure), 0.3 + 0.8j
    H = np.linalg.inv(s * s * M + s * D + K)
    assert (len(modes.all_poles) + len(modes.poles), modes.rigid_body) == (finite, rigid)
    model = realize(structure, S.T, 1.0)
    assert len(model.A) == finite
    np.testing.assert_allclose(model.output({0: T}).transfer(np.array([s]))[0], H, atol=1e-10)
    moved = moved_coordinates(structure, modes, modes.all_poles, S.T)
    x = np.linalg.solve(T, H)
    q = np.linalg.solve(s * np.eye(finite) - moved.A, moved.Y.T @ S.T)
    np.testing.assert_allclose(moved.mix @ np.vstack([x, s * x]), q, atol=1e-9 * abs(q).max())
    assert np.linalg.matrix_rank(moved.mix / np.linalg.norm(moved.mix, axis=0).clip(1e-300)) == finite


@pytest.mark.parametrize("name", ["gyroscopic", "flutter", "buckled", "repeated"])
def test_residues_add_up_to_the_receptance(name):
    (M, D, K, *_), s = AWKWARD[name], 0.3 + 0.8j
    modes = find_modes(build(M, K, D))
    H = (
        modes.shapes / (s - modes.poles) @ modes.left.T
        + (modes.shapes / (np.conj(s) - modes.poles) @ modes.left.T).conj()
    )
    H += modes.real_shapes / (s - modes.real_poles) @ modes.real_left.T
    np.testing.assert_allclose(H, np.linalg.inv(s * s * M + s * D + K), atol=1e-12)


@pytest.mark.parametrize("disguise", ["plain", "symmetric", "non-symmetric"])
def test_gyroscopic_modes_are_exactly_undamped(disguise):
    assert not find_modes(disguised("gyroscopic", disguise)[0]).poles.real.any()


@pytest.mark.parametrize("penalty", [1e14, 1e25, 1e36])
@pytest.mark.parametrize("damping", [0, 0.1])
def test_a_penalty_holds_its_dof(penalty, damping):
    D = damping * np.diag(UNIT[3])
    held = find_modes(build(UNIT, FREE + penalty * np.diag(UNIT[0]), D))
    removed = find_modes(build(UNIT[1:, 1:], FREE[1:, 1:], D[1:, 1:]))
    np.testing.assert_allclose(held.poles[:5], removed.poles, rtol=1e-11)


@pytest.mark.parametrize("n", [6, 700])
@pytest.mark.parametrize("damping", [0, 0.01])
def test_a_lagrange_multiplier_ties_its_dofs(n, damping):
    K, D, tie = (sparse.csc_array(chain(n).K), damper(n, 3, damping), sparse.csr_array(np.eye(n)[[1]] - np.eye(n)[[4]]))
    M, padded = (sparse.block_diag([A, [[0]]]) for A in (sparse.eye_array(n), D))
    tied = find_modes(build(M, sparse.block_array([[K, tie.T], [tie, None]]), padded), 3)
    N = np.delete(np.eye(n) + np.outer(np.eye(n)[4], np.eye(n)[1]), 4, axis=1)
    np.testing.assert_allclose(tied.poles[:3], find_modes(build(N.T @ N, N.T @ K @ N, N.T @ D @ N), 3).poles[:3])


@pytest.mark.parametrize("rates", [[1, 1e9], [1] + [123456] * 9, np.logspace(0, 12, 13), np.logspace(12, 0, 13)])
def test_a_soft_spring_is_not_a_rigid_body(rates):
    n = len(rates)
    modes = find_modes(chain(n, stiffness=rates))
    flexibility = np.cumsum(1 / np.array(rates))[np.minimum.outer(range(n), range(n))]
    assert modes.poles[0].imag == pytest.approx(np.linalg.eigvalsh(flexibility)[-1] ** -0.5, rel=1e-6)
    assert (modes.rigid_body, find_modes(build(np.eye(n + 1), springs(rates))).rigid_body) == (0, 1)


@pytest.mark.parametrize("elements", [10, 20, 50])
def test_a_heavy_tip_mass_is_not_a_rigid_body(elements):
    beam = cantilever_beam(elements)
    assert find_modes(build(beam.M + damper(beam.size, beam.size - 2, 20.0), beam.K)).rigid_body == 0


@pytest.mark.parametrize("length", [4, 25])
@pytest.mark.parametrize("digits", [5, 7, 10, 17])
def test_rigid_bodies_survive_a_short_export(length, digits):
    M, K = truss(length, 3, 3)
    modes = find_modes(build(M, rounded(K, digits)), 2)
    exact = scipy.linalg.eigvalsh(K.toarray(), subset_by_index=[6, 7]) ** 0.5
    assert (modes.rigid_body, len(modes.real_poles)) == (6, 0)
    np.testing.assert_allclose(modes.poles[:2].imag, exact, rtol=max(1e-9, 10.0 ** (3 - digits)))


def test_the_number_of_rigid_bodies_can_be_stated():
    assert find_modes(build(UNIT, FREE + 1e-4 * UNIT, rigid_body=1)).rigid_body == 1


N = 620
LONG, LOOSE, EYE = sparse.csc_array(chain(N).K), springs(np.ones(N - 1)), sparse.eye_array(N)
ROWS = sparse.diags_array(np.random.default_rng(0).uniform(1, 2, N))
LARGE = {
    "copies": (EYE, 0 * EYE, sparse.kron(sparse.eye_array(10), chain(62).K)),
    "few masses": (damper(N, 100) + damper(N, 300) + damper(N, 619), 0 * EYE, LONG),
    "overdamped": (EYE, 0.1 * EYE, LONG),
    "buckled": (EYE, 0 * EYE, LONG - damper(N, 50) - damper(N, 500, 0.05)),
    "strong damper": (EYE, damper(N, 200, 1e3), LONG),
    "free, damper": (EYE, damper(N, 200, 0.1) + LOOSE, LOOSE),
    "massless, damper": (sparse.diags_array(np.arange(N) % 2.0), damper(N, 200, 0.1), LONG),
    "gyroscopic": (EYE, 0.1 * (sparse.eye_array(N, k=1) - sparse.eye_array(N, k=-1)), LONG),
    "non-symmetric": (EYE, damper(N, 200, 0.1), ROWS @ LOOSE),
}


@pytest.mark.parametrize("name", LARGE)
def test_sparse_solvers_agree_with_shift_invert_arnoldi(name):
    M, D, K = LARGE[name]
    structure = build(M, K, D)
    modes = find_modes(structure, 3)
    shift = 0.3 * abs(modes.poles[0])
    E, A = sparse.block_diag([EYE, M]), sparse.block_array([[None, shift * EYE], [-K / shift, -D]])
    solve = sparse.linalg.splu((A - shift * E).tocsc()).solve
    operator = sparse.linalg.LinearOperator(A.shape, lambda z: solve(E @ z), dtype=float)
    count = 6 if name == "few masses" else 2 * len(modes.all_poles) + 30
    poles = shift + 1 / sparse.linalg.eigs(operator, count, v0=np.cos(np.arange(2 * N) ** 2), return_eigenvectors=False)
    poles = poles[poles.imag > 1e-3 * shift]
    np.testing.assert_allclose(modes.poles[:3], poles[np.argsort(abs(poles))][:3], rtol=1e-8)
    assert modes.rigid_body == (name in ("free, damper", "non-symmetric"))
    assert np.sum(modes.real_poles > 0) == 2 * (name == "buckled")
    assert name != "copies" or len(modes.poles) == 10
    B, s = np.random.default_rng(0).standard_normal((N, 2)), shift * (1 + 2j)
    moved, H = moved_coordinates(structure, modes, modes.poles[:2], B), structure.receptance([s], B)[0]
    q = np.linalg.solve(s * np.eye(4) - moved.A, moved.Y.T @ B)
    np.testing.assert_allclose(moved.mix @ np.vstack([H, s * H]), q, atol=1e-8 * abs(q).max())


def test_coordinates_follow_the_order_given():
    structure = build(UNIT, FREE, rayleigh=(0.1, 0))
    modes = find_modes(structure)
    a, b = modes.poles[[2, 0]]
    moved = moved_coordinates(structure, modes, [a.conjugate(), 0, -0.1, b], UNIT)
    blocks = [[[p.real, -p.imag], [p.imag, p.real]] for p in (a, b)]
    np.testing.assert_allclose(moved.A, scipy.linalg.block_diag(blocks[0], 0, -0.1, blocks[1]))
    np.testing.assert_array_equal(moved.kept, modes.poles[[1, 3, 4]])
    with pytest.raises(InputError, match="listed too often"):
        moved_coordinates(structure, modes, [0, 0], UNIT)
    with pytest.raises(InputError, match="not among"):
        moved_coordinates(structure, modes, [7j], UNIT)


def test_part_of_a_repeated_mode_is_the_best_controlled_part():
    structure, B = build(np.eye(3), np.eye(3)), np.array([[3.0], [4], [0]])
    modes = find_modes(structure)
    moved = moved_coordinates(structure, modes, [1j], B)
    assert np.linalg.norm(moved.Y.T @ B) == pytest.approx(5)
    assert len(moved.kept) == 2
    np.testing.assert_allclose(authority(modes, 1, Places.own(3)), 1)
    with pytest.raises(UncontrollableError, match=r"only 1 of its shapes.*DOF 3"):
        moved_coordinates(structure, modes, [1j, 1j], B)


def test_two_zeros_are_one_rigid_body():
    structure = build(*truss(2, 2, 2))
    modes, B = find_modes(structure), np.eye(24, 1)
    moved = moved_coordinates(structure, modes, [0, 0], B)
    assert np.linalg.matrix_rank(np.hstack([moved.Y.T @ B, moved.A @ moved.Y.T @ B])) == 2
    assert np.sum(moved.kept == 0) == 10
    with pytest.raises(UncontrollableError):
        moved_coordinates(structure, modes, [0, 0, 0], B)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_an_actuator_on_a_node_is_refused_at_any_scale(scale):
    structure = build(np.eye(3), [[2, -1, 0], [-1, 2, -1], [0, -1, 2]], labels=["a", "b", "c"])
    modes, B = find_modes(structure), scale * np.eye(3)[1]
    assert moved_coordinates(structure, modes, modes.poles[:1], B).A.shape == (2, 2)
    with pytest.raises(UncontrollableError, match=r"mode 2 \(all sit on its nodes\). DOF a has") as error:
        moved_coordinates(structure, modes, modes.poles[:2], B)
    assert error.value.pole == modes.poles[1]
    np.testing.assert_allclose(authority(modes, 1, Places.own(3)), [1, 0, 1], atol=1e-14)


ROTOR = [104.637, 104.637, 187.8241, 212.3297, 224.5521]
EXPORTS = {
    "nlevp_shaft.mat:M nlevp_shaft.mat:K": (0, [8.959261, 56.56547, 159.2386, 313.3124, 519.0747]),
    "oberwolfach_LF10.mat:M oberwolfach_LF10.mat:K": (0, [196.3505, 785.449, 1768.131, 3147.972, 4934.12]),
    "bcsstm01.mat bcsstk01.rsa": (0, [0.8311254, 1.328479, 1.401307, 1.985623, 2.557427]),
    "ansys_rotor_M.txt ansys_rotor_K.txt": (6, ROTOR),
    "abaqus_rotorDisc_MASS1.mtx abaqus_rotorDisc_STIF1.mtx": (6, 10 * np.array(ROTOR)),
    "nastran_swept_plane.pch:MAAX nastran_swept_plane.pch:KAAX": (
        3,
        [1.339207, 3.406026, 5.610046, 10.88232, 11.05762],
    ),
    "nastran_inboard.op4:MXX nastran_inboard.op4:KXX": (6, [47.92668, 47.98594, 53.27365, 137.6464, 156.9537]),
    "wfem_WingBeam.mat:Mr wfem_WingBeam.mat:Kr": (0, [22.42946, 97.44969, 189.9238, 238.7394, 404.579]),
    "wfem_WingBeam.mat:M wfem_WingBeam.mat:K": (0, [22.42946, 97.44969, 189.9238, 238.7394, 404.579]),
}


def load(folder, names):
    parts = (name.split(":") for name in names.split())
    return align([read_labelled(folder / "models" / file, *variable) for file, *variable in parts])[0]


@pytest.mark.parametrize("names", EXPORTS)
def test_exports_give_their_reference_frequencies(shared_data, names):
    modes = find_modes(build(*load(shared_data, names)))
    assert (modes.rigid_body, len(modes.real_poles)) == (EXPORTS[names][0], 0)
    np.testing.assert_allclose(modes.frequency_hz[:5], EXPORTS[names][1], rtol=1e-6)


def test_damped_benchmarks_give_their_reference_poles(shared_data):
    hospital = build(np.eye(24), *load(shared_data, "nlevp_hospital_KD.mat:K nlevp_hospital_KD.mat:D"))
    np.testing.assert_allclose(find_modes(hospital).poles[:2], [-0.2618023 + 5.229862j, -0.2656843 + 5.892319j])
    player = find_modes(build(np.eye(60), *load(shared_data, "nlevp_cd_player.mat:K nlevp_cd_player.mat:D")))
    assert (len(player.poles), len(player.real_poles)) == (0, 120)
    A = sparse.csr_array(scipy.io.loadmat(shared_data / "models" / "slicot_iss.mat")["A"])
    station = find_modes(build(np.eye(135), -A[135:, :135], -A[135:, 135:]))
    np.testing.assert_allclose(station.frequency_hz[:4], [0.09922618, 0.1233608, 0.2238454, 0.2238653], rtol=1e-6)


def test_a_massless_part_that_only_a_damper_holds_is_a_rigid_body():
    M, K = np.diag([1.0, 0, 0]), scipy.linalg.block_diag(1, springs([0.3]).toarray())
    Q = np.linalg.qr(np.random.default_rng(2).standard_normal((3, 3))).Q
    modes = find_modes(build(*(Q.T @ A @ Q for A in (M, K, np.diag([0, 1.0, 0])))))
    np.testing.assert_allclose(modes.all_poles, [1j, 0], atol=1e-12)
