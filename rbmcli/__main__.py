"""`python -m rbmcli` is the `rbm` command."""

from rbmcli.cli.main import main

main()
