# A shop's stock and lost sales at the seasonal peak, ten years on. The file below runs as code.
model:
  kind: custom
  file: inventory.py
  params: {demand: 10, swing: 0.6, reorder_at: 50, order_up_to: 90}

time: 3650
measures:
  stock: y1
  lost_sales: y3
  sold_out: y1 == 0
tolerance: 5%
