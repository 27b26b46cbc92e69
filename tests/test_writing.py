import pytest

from markovrel import MarkovrelError
from markovrel.support.writing import write_together, write_whole


def test_nothing_changes_unless_every_file_is_complete(tmp_path):
    def interrupted():
        yield "half"
        raise KeyboardInterrupt

    first = tmp_path / "first"
    first.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_together({first: "new", tmp_path / "second": interrupted()})
    with pytest.raises(MarkovrelError, match=r"cannot write .*absent"):
        write_together({first: "new", tmp_path / "absent" / "second": "new"})
    assert list(tmp_path.iterdir()) == [first]
    assert first.read_text() == "old"


def test_a_link_and_the_permissions_are_kept(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    file.touch(0o600)
    link.symlink_to(file)
    write_whole(link, "λ")
    assert link.is_symlink()
    assert (file.read_text("utf-8"), file.stat().st_mode & 0o777) == ("λ", 0o600)
