"""Event simulation of networks of queues."""
