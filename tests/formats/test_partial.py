import os
import subprocess
import sys

from scfgjit.formats.io.files import write_text


def test_a_write_removes_what_dead_writers_of_that_file_left(write, tmp_path):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        pass
    write("", f"out[1].{dead.pid}.partial")
    live = write("", f"out[1].{os.getppid()}.partial")
    others = write("", f"out[1].csv.{dead.pid}.partial"), write("", "out[1].my.partial")
    with live.open():
        write_text(tmp_path / "out[1]", "whole")
    assert set(tmp_path.iterdir()) == {tmp_path / "out[1]", live, *others}
