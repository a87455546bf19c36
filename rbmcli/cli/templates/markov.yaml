# A Markov chain on three states, numbered from 1. `rbm list markov` explains the keys.
model:
  kind: markov
  transition:                     # each row sums to 1; or a .csv or .npy file
    - [0.5, 0.5, 0.0]
    - [0.3, 0.4, 0.3]
    - [0.0, 0.6, 0.4]

time: steady                      # or a number of steps from `start` (state 1 by default)
measures: [y, y == 3]
tolerance: 1%                     # the interval's half-width; 0.01 would be absolute

# Both draw the steady state exactly, and serve `rbm sample`:
# estimators: [cftp, regenerative]
