# Two queues in tandem with room for 2 and 3. The first is overloaded, and loses what it has no room for.
model:
  kind: rbm
  drift: [0.5, 0.1]
  reflection: [[1, 0], [-1, 1]]
  upper: [2, 3]
measures: [y, y2 > 2.5]
seed: 1
