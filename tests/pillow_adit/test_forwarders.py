"""The first release's names of what has moved."""

import pickle

import adit_cli
import adit_formats.points
import pillow_adit.cli
import pillow_adit.points
from tests.processes import run_python


def test_the_command_runs_under_its_old_name():
    assert pillow_adit.cli.main is adit_cli.main
    assert run_python("-m", "pillow_adit.cli", "--version").startswith("adit, version")


def test_point_files_keep_their_old_names():
    for name in ("MERGES", "SUFFIXES", "Points", "format_points", "read_points", "write_points"):
        assert getattr(pillow_adit.points, name) is getattr(adit_formats.points, name)
    assert pickle.loads(b"cpillow_adit.points.files\nPoints\n.") is adit_formats.points.Points


def test_the_group_of_commands_keeps_its_old_name():
    program = "from pillow_adit.cli.commands import adit_command; print(adit_command.name)"
    assert run_python("-c", program) == adit_cli.commands.adit_command.name
