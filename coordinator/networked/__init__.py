"""A microgrid on a radial network: its file, its series, and its network in a problem and in the AC flow.

microgrid = Microgrid.load(example("campus"))
window = Window(start, 300, 12)
microgrid.power_kw("roof", window)         # a renewable's available power, or a load's demand
conditions = microgrid.conditions(window)  # prices, limits, and the loads that are no device
model = NetworkModel(microgrid, p, q)      # `model.parameters(conditions)` gives its numbers
check(microgrid, conditions, device_kva)   # the AC power flow's verdict
"""
