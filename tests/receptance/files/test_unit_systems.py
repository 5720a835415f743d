import pytest

from receptance.errors import InputError
from receptance.files.unit_systems import unit_system


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("si", (1, 1, 1)),
        ("m-t-s", (1, 1e3, 1)),
        ("KN-M-S", (1, 1e3, 1)),
        ("mm-N-s", (1e-3, 1e3, 1)),
        ("mm-Mg-s", (1e-3, 1e3, 1)),
        ("mm-mN-s", (1e-3, 1, 1)),
        ("mm-kN-ms", (1e-3, 1, 1e-3)),
        ("s - g - cm", (1e-2, 1e-3, 1)),
        ("µm-kg-µs", (1e-6, 1, 1e-6)),
        ("in-lbf-s", (0.0254, 175.126835, 1)),
        ("in-kip-s", (0.0254, 175126.835, 1)),
        ("ft-slug-s", (0.3048, 14.5939029, 1)),
    ],
)
def test_sizes(text, sizes):
    assert unit_system(text) == pytest.approx(sizes)


@pytest.mark.parametrize("text", ["in-lb-s", "m-TON-s", "mm-mn-s", "MM-MG-S"])
def test_ambiguous_units(text):
    with pytest.raises(InputError, match="ambiguous"):
        unit_system(text)


@pytest.mark.parametrize("text", ["", "imperial", "mm-t", "m-kg-N", "m-mm-s", "m-kg-s-K"])
def test_unknown_systems(text):
    with pytest.raises(InputError, match=f"'{text}' is no known.*mm-t-s"):
        unit_system(text)
