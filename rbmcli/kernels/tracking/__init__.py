"""The compiled loop that keeps running values along paths."""
