# Two ways to improve the production line, each compared with today's on the same random numbers.
model:
  kind: network
  stations: production_line.csv
measures: {lead_time: total_sojourn, late: total_sojourn > 240}
scenarios:
  now: {}
  faster welding: {model.stations.weld.service_mean: 5}
  second reworker: {model.stations.rework.servers: 2}
tolerance: 2%
seed: 1
