# Two queues in tandem share room for 4. How likely is an overflow by each day of the week, and how soon?
model:
  kind: rbm
  drift: [-1, 0]
  reflection: [[1, 0], [-1, 1]]
  start: [1, 1]
time: {from: 1, to: 7, step: 1}
measures:
  content: y1 + y2
  overflowed: highest(y1 + y2) > 4
  peak: highest(y1 + y2)
tolerance: {content: 1%, overflowed: 0.01, peak: 1%}
seed: 1
