"""An experiment's results as console tables."""

from __future__ import annotations

from rbmcli.report.text import console, plain_table, printable
from rbmcli.results.tables import Results


def show_results(results: Results) -> None:
    out = console()
    out.print(printable(results.name), style="bold")
    columns = [
        *results.swept_keys,
        "estimator",
        "measure",
        "estimate",
        "ci_low",
        "ci_high",
        "truth",
        "status",
    ]
    out.print(plain_table(results.estimates[columns].to_dict("records")))
    if results.estimates["bias"].isna().any():
        out.print("Where the method cannot tell its bias, the interval covers sampling error only.")
    for note in results.manifest.get("notes", ()):
        out.print(printable(note))
