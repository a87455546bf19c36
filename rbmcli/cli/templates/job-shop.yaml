# A job shop with three products. Times are in any one unit, here hours, and rates are per that unit.
model:
  kind: network
  stations:
    - {name: saw, service_scv: 0.2}   # scv is variance / mean^2: 0 is constant, 1 exponential
    - {name: lathe, servers: 2, service_scv: 0.5}
    - {name: mill, servers: 2, service_scv: 0.5, uptime: 40, repair: 3}   # mean work until a failure, and repair
    - {name: inspect, capacity: 4, service: "triangular(0.2, 0.4, 1.2)"}  # when full, it blocks the machines
  classes:                    # or the path of a .csv or .xlsx file with a row for each step
    - name: shaft
      arrival_rate: 0.5
      route:
        - {station: saw, service_mean: 0.5}
        - {station: lathe, service_mean: 2}
        - {station: inspect, to: {lathe: 0.1}}   # a tenth is turned again, and the rest leaves
    - name: bracket
      arrival_rate: 0.1
      batch: 4                # four pieces to an order
      route:
        - {station: saw, service_mean: 0.6}
        - {station: mill, service_mean: 2.4}
        - inspect
    - name: repair
      arrival_rate: 0.15
      priority: 0             # before the others, whose priority is 1
      route:
        - {station: mill, service_mean: 2}
        - {station: lathe, service_mean: 3}
        - {station: mill, service_mean: 1}

measures:
  wait: wait
  shaft_time: total_sojourn(shaft)
  bracket_time: total_sojourn(bracket)
  repair_time: total_sojourn(repair)
  late: total_sojourn > 24
tolerance: 2%

# What if orders were half the size and came twice as often? Try:
#   rbm run job-shop.yaml --set model.classes.bracket.batch=2 --set model.classes.bracket.arrival_rate=0.2
