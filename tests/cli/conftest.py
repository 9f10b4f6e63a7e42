import pytest

from scfgjit.cli import main


@pytest.fixture
def run(capsys):
    """Runs a command in this process, and returns what it printed."""

    def run(*arguments, status=0):
        try:
            assert main.run([*map(str, arguments)]) == status
        except SystemExit as refused:
            assert refused.code == 2 and status
        return capsys.readouterr()

    return run
