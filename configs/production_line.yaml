# A line that makes steel frames, in minutes. Inspection sends 10% to be reworked and repainted, and scraps 2%.
model:
  kind: network
  stations: production_line.csv
tolerance: 2%
seed: 1
