# Functions of the path of a price, read at three times. The chance of falling to 70 by time 1 is 0.056578.
model:
  kind: sde
  params: {rate: 0.05, sigma: 0.2}
  drift: rate * y
  volatility: sigma * y
  start: 100
time: [0.5, 0.75, 1]
measures:
  fell: lowest(y) <= 70
  knock_out_call: exp(-rate * t) * pos(y - 100) * (lowest(y) > 70)
  asian_call: exp(-rate * t) * pos(average(y) - 100)
tolerance: 3%
