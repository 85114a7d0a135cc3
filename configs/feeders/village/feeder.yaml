# A made-up low-voltage feeder. Each of its sites has a file beside this one.
version: 1
name: village
timezone: Europe/Berlin
network: {file: lines.csv}
broker: {protocol: mqtt, host: 127.0.0.1, topic: feeders/village}
voltage: {min_pu: 0.93, max_pu: 1.05}
other_load: {least: 0.2}
orders_last: 4h
price_by_hour: [0.16, 0.16, 0.16, 0.16, 0.16, 0.32, 0.32, 0.32, 0.32, 0.32, 0.32, 0.32,
                0.32, 0.32, 0.32, 0.32, 0.32, 0.32, 0.32, 0.32, 0.32, 0.32, 0.32, 0.32]
sites:
  bakery: {bus: a, default_import_kw: 24, default_export_kw: 20}
  dairy: {bus: b, default_import_kw: 24, default_export_kw: 20}
  school: {bus: c, default_import_kw: 24, default_export_kw: 20}
  sawmill: {bus: d, default_import_kw: 24, default_export_kw: 20}
  nursery: {bus: e, default_import_kw: 24, default_export_kw: 20}
