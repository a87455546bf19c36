"""The small language of measures and model formulas."""
