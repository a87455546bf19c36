"""y1 is quick and noisy. y2 turns from 0 to 1 for good with a small chance at each step, and lifts y1."""

start = (0.0, 0.0)


def step(y, t, rng, quick, chance, lift):
    broken = 1.0 if y[1] > 0 or rng.random() < chance else 0.0
    return (quick * y[0] + (1 - quick) * (3 + lift * broken) + rng.normal(), broken)
