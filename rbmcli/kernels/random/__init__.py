"""The random sources and variates that every family of models draws from."""
