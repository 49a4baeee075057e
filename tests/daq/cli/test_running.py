import pytest

from daq.cli import COMMANDS
from tests.support.cli import heliodaq


@pytest.mark.parametrize("command", COMMANDS)
def test_a_wrong_option_is_explained_to_people_and_to_scripts(command):
    ran = heliodaq(command, "--bogus", "--json")
    assert (ran.status, ran.json["error"]["code"]) == (2, "bad_input")
    assert "--bogus" in ran.err
    assert "--bogus" in ran.json["error"]["message"]
