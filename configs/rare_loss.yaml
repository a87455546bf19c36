# A link with room for 8 packets, at 30% load. It loses about 46 packets in a million.
model:
  kind: network
  stations:
    - {name: link, arrival_rate: 0.3, service_mean: 1, capacity: 8}
measures: [wait, lost]
estimators: splitting
tolerance: 10%
seed: 1
