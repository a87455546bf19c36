# The same tandem, two time units after a start with work waiting at the first queue.
model:
  kind: rbm
  drift: [-1, 0]
  reflection: [[1, 0], [-1, 1]]
  start: [1, 0]
time: 2
measures: {first: y1, second: y2, late: y1 > 1}
tolerance: {first: 0.005, second: 0.005, late: 2%}
seed: 1
