import os
import sys

import pytest

from ctbnkit.io.atomic import atomic_path


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (target := tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert (os.listdir(tmp_path), target.read_text()) == (["out.csv"], "old")


@pytest.mark.skipif(sys.platform == "win32", reason="links and modes are POSIX's")
def test_a_link_and_the_mode_are_kept(tmp_path):
    (target := tmp_path / "out.csv").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(target)
    with atomic_path(link) as scratch:
        scratch.write_text("new")
        assert target.read_text() == "old"
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o640)


def test_an_error_names_the_users_path(tmp_path):
    with (
        pytest.raises(FileNotFoundError, match=r"absent.out\.csv"),
        atomic_path(tmp_path / "absent" / "out.csv"),
    ):
        pass
