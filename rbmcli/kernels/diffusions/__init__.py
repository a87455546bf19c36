"""Compiled code for diffusions. Formulas arrive as instructions, so no spec needs a compilation."""
