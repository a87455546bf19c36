# Two ways to shorten a visit to a café, each compared with today on the same random numbers. Times are in minutes.
model:
  kind: network
  stations:
    - {name: till, arrival_rate: 0.6, service_mean: 0.9, service_scv: 0.5, to: coffee}
    - {name: coffee, servers: 2, service_mean: 2.2, service_scv: 0.2}
measures: {visit: total_sojourn, slow: total_sojourn > 8}
scenarios:
  today: {}
  card reader: {model.stations.till.service_mean: 0.7}
  third barista: {model.stations.coffee.servers: 3}
seed: 1
