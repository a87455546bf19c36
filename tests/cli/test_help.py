"""Help is drawn by typer, click and rich together, whose versions have not always agreed."""

import typer

from rbmcli.cli.main import app


def test_every_command_has_help_that_names_its_options(rbm, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    commands = typer.main.get_command(app).commands
    assert "run" in commands
    for name, command in commands.items():
        ending = rbm(name, "--help")
        options = [
            o for p in command.params for o in p.opts if o[0] == "-" and not getattr(p, "hidden", False)
        ]
        assert ending.status == 0
        assert [option for option in options if option not in ending.stdout] == []


def test_a_slip_on_the_command_line_is_bad_input(rbm):
    for slip in ("run", "run a.yaml --format xml", "run a.yaml --wokers 2", "sample a.yaml", "walk"):
        ending = rbm(*slip.split())
        assert (ending.status, "Usage:" in ending.stderr) == (2, True), slip
    assert rbm("--version").status == rbm("--help").status == 0
