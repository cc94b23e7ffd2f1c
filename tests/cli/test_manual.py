"""The page on the command line is complete, and its commands work."""

import re
import shlex
from pathlib import Path

import pytest
from shell import COMMANDS, call

PAGE = Path(__file__).parents[2] / "docs" / "command-line.md"


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_names_every_option(command):
    flags = set(re.findall(r"--[a-z-]+", call(f"{command} --help").out))
    assert flags <= set(re.findall(r"--[a-z-]+", PAGE.read_text("utf-8")))


def test_the_manuals_commands_run_in_order():
    blocks = re.findall(r"```sh\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    for line in "".join(blocks).splitlines():
        outcome = call(shlex.join(shlex.split(line, comments=True)[1:]))
        assert outcome.status == 0, (line, outcome.err)
