"""Users' files and values: text, YAML, tables and typed fields."""
