import os
import signal
import subprocess
import sys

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


def run(program, folder):
    environment = os.environ | {"TMPDIR": str(folder)}
    command = [sys.executable, "-B", "-c", program]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
@pytest.mark.parametrize(
    ("moment", "number", "left"),
    [
        ("content = map(stop, 'ab')", "SIGKILL", "old"),
        ("content = 'new'; shutil.copymode = stop", "SIGTERM", "new"),
    ],
)
def test_a_terminated_save_leaves_no_draft(tmp_path, moment, number, left):
    (tmp_path / "file").write_text("old")
    program = f"""
import shutil, signal
from markovrel.support.writing import write_whole
stop = lambda *_: signal.raise_signal(signal.{number})
{moment}
write_whole("file", content)
"""
    assert run(program, tmp_path).returncode == -getattr(signal, number)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": left}


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of a file")
def test_a_workbook_that_does_not_fit_on_the_disk_gets_one_line(tmp_path):
    program = """
import resource, sys
from markovrel.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
sys.exit(main(["convert", "standby", "m.xlsx"]))
"""
    result = run(program, tmp_path)
    assert (result.returncode, result.stderr) == (2, "error: cannot write m.xlsx: File too large\n")
    assert not list(tmp_path.iterdir())
