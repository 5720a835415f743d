from receptance.files.controller import read_given_controller


def test_a_plain_gain_from_octave_has_empty_states(tmp_path):
    sizes = {"A": (0, 0, ""), "B": (0, 2, ""), "C": (1, 0, ""), "D": (1, 2, " -1.5 2\n")}
    blocks = (f"# name: {k} \n# type: matrix \n# rows: {m}\n# columns: {n}\n{x}\n" for k, (m, n, x) in sizes.items())
    (tmp_path / "k.txt").write_text("".join(blocks))
    given = read_given_controller(tmp_path / "k.txt")
    assert (given.system(2, 1, False).D.tolist(), given.period) == ([[-1.5, 2]], 0)
