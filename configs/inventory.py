"""An inventory with seasonal demand. The state is (stock, on order, sales lost today)."""

import math


def start(order_up_to):
    return order_up_to, 0, 0


def step(y, t, rng, demand, swing, reorder_at, order_up_to, lead_time=3):
    stock, on_order, _ = y
    if rng.random() < 1 / lead_time:
        stock, on_order = stock + on_order, 0
    wanted = rng.poisson(demand * (1 + swing * math.cos(2 * math.pi * t / 365)))
    sold = min(wanted, stock)
    stock -= sold
    if stock + on_order <= reorder_at:
        on_order = order_up_to - stock
    return stock, on_order, wanted - sold
