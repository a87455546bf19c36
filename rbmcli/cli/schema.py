"""`rbm schema`."""

from __future__ import annotations

import json


def schema() -> None:
    """Print a JSON Schema for specs, with which an editor can complete and check them."""
    from rbmcli.spec.json_schema import spec_schema

    print(json.dumps(spec_schema(), indent=1))
