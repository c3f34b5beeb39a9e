import pytest
from PIL import Image
from skimage import data

from adit_cli import main

PHOTO = data.astronaut()[60:124, 170:250]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(PHOTO).save("photo.png")


@pytest.fixture
def run(capsys):
    def run_command(line, code=0):
        """Run a line of words, or a list of them. A `code` of None accepts any."""
        result = main(line.split() if isinstance(line, str) else list(map(str, line)))
        printed = capsys.readouterr()
        assert result == code or code is None, printed.err
        return printed

    return run_command
