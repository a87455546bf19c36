"""The event engine for networks of queues. It reads a network from arrays, so it is compiled only once."""
