"""Files that a cluster's workers write get the permissions of the user's umask."""

import os

import pytest

from scfgjit.jobs.workers import Workers
from scfgjit.training.pipeline import train
from scfgjit.training.settings import Training

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs modes")


@pytest.mark.parametrize("umask", [0o000, 0o007, 0o077])
def test_what_workers_touch_is_as_open_as_the_users_umask(write, tmp_path, umask):
    modes = {}

    class Strangers(Workers):
        """Workers with a strict umask, which record the modes of all files after each map."""

        def map(self, start, items):
            os.umask(0o077)
            results = list(super().map(start, items))
            os.umask(umask)
            modes.update((path, path.stat().st_mode & 0o777) for path in tmp_path.glob("m/**/*"))
            return iter(results)

    training = Training(write("a b"), write("u v"), tmp_path / "m", alignment=write("0-0 1-1"))
    before = os.umask(umask)
    try:
        train(training, Strangers())
    finally:
        os.umask(before)
    assert {".scores"} <= {path.suffix for path in modes}
    assert set(modes.values()) == {0o777 & ~umask, 0o666 & ~umask}
    assert not list(tmp_path.glob("m/**/scfgjit-*"))
