# A network of queues. Times are in any one unit, here minutes, and rates are per that unit.
model:
  kind: network
  stations:                   # or the path of a .csv or .xlsx file with the same columns
    - name: assemble
      arrival_rate: 0.2       # from outside
      arrival_scv: 1          # variance / mean^2 of the gaps between arrivals; 1 is Poisson
      service_mean: 4
      service_scv: 0.5        # 0 is constant, 1 is exponential
      to: inspect
    - name: inspect
      service_mean: 3.6
      to: {pack: 0.9, assemble: 0.1}   # a tenth is reworked
    - name: pack
      service_mean: 4.2
      service_scv: 0.25       # no `to`, so work leaves from here

measures: [wait, sojourn, number, total_sojourn, wait(assemble) > 60]
tolerance: 2%

# What if packing were faster? Try:
#   rbm sweep network.yaml --over model.stations.pack.service_mean=4.2,3.8,3.4
