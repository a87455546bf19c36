"""The tidy tables and the manifest, on disk."""
