"""Several times and functions of the path, recorded in one way for every family."""
