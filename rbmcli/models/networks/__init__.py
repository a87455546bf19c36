"""Networks of queues: what a spec says of one, and what follows from it without simulation."""
