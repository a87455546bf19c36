"""Exact draws of reflected Brownian motion. docs/background/exact-sampling.md gives the argument.

Each module builds on those above it:

    source      random inputs, counted
    series      the chance that a Brownian bridge stays between two levels
    layers      intersection layers: sure bounds on one bridge, bisected on demand
    path        the free process as a sequence of layered intervals
    enclosure   sure bounds on the reflection of that path
    refinement  which intervals to bisect next
    finish      accept or reject the last increment
    draws       the whole algorithm
"""
