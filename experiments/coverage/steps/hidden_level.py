"""y1 is quick and noisy, and is pulled towards a level y2 that moves slowly towards 1."""

start = (0.0, 0.0)


def step(y, t, rng, quick, slow, pull, wobble):
    level = slow * y[1] + (1 - slow) + wobble * rng.normal()
    return (quick * y[0] + (1 - quick) * (3 + pull * level) + rng.normal(), level)
