"""y keeps a share of itself and gains a standard normal: a random walk at keep = 1, white noise at 0."""

start = 0


def step(y, t, rng, keep):
    return keep * y + rng.normal()
