"""The real network's closed forms, for the `truth` column. Where a condition fails, the answer is NaN."""
