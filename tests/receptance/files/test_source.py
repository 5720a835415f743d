import gzip

import pytest

from receptance.errors import InputError
from receptance.files import read_text

TEXT = 'title = "Dämpfung, m/s²"\nseed = 1\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_any_line_end(save, encoding, mark, end):
    assert read_text(save((mark + TEXT.replace("\n", end)).encode(encoding))) == TEXT


def test_legacy_code_pages_and_gzip(save):
    assert read_text(save(TEXT.encode("cp1252") + b"\x1a")) == TEXT
    assert read_text(save("# 減衰\nseed = 1\n".encode("shift-jis"))).endswith("\nseed = 1\n")
    assert read_text(save(gzip.compress(TEXT.encode()))) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"), [(TEXT.encode("utf-16")[:-1], "UTF-16.* cut"), (b"1,2\n3,\0\0\0\n", "line 2 holds zero")]
)
def test_damaged_text(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(save(content))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Frame.tom", "Did you mean frame.toml"),
        ("x", "holds frame.toml"),
        ("a/b", "folder .* not exist"),
        ("", "a folder"),
    ],
)
def test_missing_file(tmp_path, name, cause):
    (tmp_path / "frame.toml").touch()
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)
