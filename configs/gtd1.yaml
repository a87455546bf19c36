# A queue whose arrivals outpace service for part of every 100 steps, seen at the peak of arrivals.
model:
  kind: gtd1
  rate: 0.75 + 0.5 * cos(pi * t / 50)

time: 10000
measures: [y, y > 4]
estimators:
  ddr:
  rdr: {redraw: explicit}    # needs no pilot
  long-run: {period: 100}    # fair only because this rate is periodic
tolerance: 1%
