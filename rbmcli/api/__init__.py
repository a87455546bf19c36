"""The Python interface: a thin layer over the runner that the commands use."""
