import pytest

from scfgjit.cli import main


@pytest.fixture
def run(capsys):
    """Give a function that runs a command in this process, and returns its `out` and `err`.

    It asserts that the exit status is `status`. A refused flag passes for any status but 0.
    """

    def run(*arguments, status=0):
        try:
            assert main.run([*map(str, arguments)]) == status
        except SystemExit as refused:
            assert refused.code == 2 and status
        return capsys.readouterr()

    return run
