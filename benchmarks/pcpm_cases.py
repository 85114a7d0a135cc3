"""Shi's central problem, written again from the paper's equations alone; and microgrids drawn at random."""

from datetime import datetime

import cvxpy as cp
import numpy as np
import yaml

from coordinator.networked.microgrid import Microgrid


def paper_optimum(microgrid, window):
    """For hourly steps, lines in the file, and appliances whose hours lie within the window.

    Its limits are hard and have no margin, and it bounds the true voltage from above.
    """
    file, steps, kva = microgrid.file, window.steps, microgrid.base_kva
    hours = np.array([datetime.fromtimestamp(each, file.zone).hour for each in window.starts])
    cost, rules, net = 0, [], {}

    def by_hour(profile):
        return profile.scale * np.array(profile.by_hour)[hours]

    def during(opens, minutes):
        return (hours - opens // 60) % 24 < minutes // 60

    for device in file.devices.values():
        for each in getattr(device, "appliances", {"": device}).values():
            p = each.rated_kw * cp.Variable(steps)
            q = p * np.tan(np.arccos(getattr(each, "power_factor", 1)))
            if getattr(each, "max_kva", None):
                q = each.rated_kw * cp.Variable(steps)
                rules += [cp.norm(cp.vstack([p, q]) / each.max_kva, axis=0) <= 1]
            if each.kind == "generator":
                rules += [p <= 0, -p <= each.rated_kw, cp.abs(cp.diff(p)) <= each.ramp_kw(3600)]
                cost += cp.sum_squares(each.quadratic_cost**0.5 * p) - each.cost_per_kwh * cp.sum(p)
            elif each.kind == "battery":
                charge, stress = each.rated_kw * cp.Variable(steps, nonneg=True), each.stress
                discharge, soc = charge - p, cp.Variable(steps + 1)
                added = each.charge_efficiency * charge - discharge / each.discharge_efficiency
                kept = (1 - each.self_discharge_per_day) ** (1 / 24)
                rules += [soc[0] == each.soc_initial, soc[1:] == kept * soc[:-1] + added / each.capacity_kwh]
                rules += [soc[1:] >= each.soc_min, soc <= each.soc_max, soc[-1] >= each.soc_final]
                rules += [charge <= each.max_charge_kw, discharge >= 0, discharge <= each.max_discharge_kw]
                deep = cp.pos(stress.deep_soc - soc[1:]) * each.capacity_kwh
                for weight, amount in (("power", p), ("swing", cp.diff(p)), ("depth", deep)):
                    cost += cp.sum_squares(getattr(stress, f"{weight}_cost") ** 0.5 * amount)
                cost += each.wear_cost_per_kwh * cp.sum(discharge)
            elif each.kind == "renewable":
                rules += [p <= 0, -p <= by_hour(each.available_kw)]
            elif each.kind in ("load", "lighting", "plug"):
                shed = by_hour(each.demand_kw) - p
                rules += [shed >= 0, p >= each.min_share * by_hour(each.demand_kw)]
                cost += cp.sum_squares(each.quadratic_cost**0.5 * shed) + each.value_per_kwh * cp.sum(shed)
            elif each.kind == "air_conditioner":
                inside, alpha = cp.Variable(steps + 1), 1 - np.exp(-3600 / each.time_constant)
                beta = each.c_per_kwh * alpha * each.time_constant / 3600
                rules += [
                    inside[1:] == inside[:-1] + alpha * (by_hour(each.ambient_c) - inside[:-1]) + beta * p
                ]
                rules += [inside[0] == each.comfort_c, inside >= each.min_c, inside <= each.max_c]
                rules += [p >= 0, p <= each.rated_kw]
                cost += each.discomfort_cost * cp.sum_squares(inside - each.comfort_c)
            else:
                most = each.rated_kw * during(each.earliest, each.window_minutes)
                preferred = np.diff(np.minimum(most.cumsum(), each.energy_kwh), prepend=0)
                rules += [p >= 0, p <= most, cp.sum(p) >= each.least_kwh, cp.sum(p) <= each.energy_kwh]
                weights = each.move_cost + each.delay_cost * ((hours - each.earliest // 60) % 24)
                cost += each.value_per_kwh * (each.energy_kwh - cp.sum(p)) + weights @ cp.abs(p - preferred)
            net.setdefault(device.bus, []).append((p / kva, q / kva))

    lines, root = file.network.lines, file.network.lines[0].from_bus
    flows = {line.to_bus: cp.Variable((4, steps)) for line in lines}  # P, Q, l, v

    def leaving(bus, row):
        onward = [flows[line.to_bus][row] for line in lines if line.from_bus == bus]
        return sum(onward) + sum(each[row] for each in net.get(bus, []))

    floor_pu, grid = np.full(steps, file.voltage.min_pu), cp.vstack([leaving(root, 0), leaving(root, 1)])
    for event in file.events:
        inside = during(event.start, event.minutes)
        floor_pu[inside] = event.min_pu or file.voltage.min_pu
        rules += [cp.norm(grid[:, inside], axis=0) <= event.limit_kva / kva] if event.limit_kva else []
    for line in lines:
        r, x = np.array([line.r_ohm, line.x_ohm]) * kva / (1000 * file.network.base_kv**2)
        active, reactive, current, v = (flows[line.to_bus][row] for row in range(4))
        before = np.ones(steps) if line.from_bus == root else flows[line.from_bus][3]
        rules += [active - r * current == leaving(line.to_bus, 0)]
        rules += [reactive - x * current == leaving(line.to_bus, 1)]
        rules += [v == before - 2 * (r * active + x * reactive) + (r**2 + x**2) * current]
        rules += [
            cp.norm(cp.vstack([2 * active, 2 * reactive, current - before]), axis=0) <= current + before
        ]
        rules += [v >= floor_pu**2, v <= file.voltage.max_pu**2]
        cost += file.loss_cost * r * kva * cp.sum(current)
    if file.grid.connected:
        cost += kva * by_hour(file.grid.import_price) @ grid[0]
    else:
        rules += [grid == 0]
    problem = cp.Problem(cp.Minimize(cost), rules)
    problem.solve(solver="CLARABEL")
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE), problem.status
    return problem.value


def random_microgrid(seed, folder):
    """3 to 40 buses, 10 kW to 10 MW, and prices from cents to a hundred. Some cannot keep their limits."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(random.uniform(low, high))

    def chance(share):
        return bool(random.random() < share)

    buses, kw, money = int(random.integers(3, 41)), 10 ** between(1, 4), 10 ** between(-1.5, 2)
    kv, clock = 0.4 if kw < 500 else 11, np.arange(24)
    ohms = between(0.01, 0.12) * 1000 * kv**2 / kw / buses**0.7
    lines = [
        {"from_bus": int(random.integers(max(bus - 4, 0), bus)), "to_bus": bus}
        | {"r_ohm": ohms * between(0.1, 2), "x_ohm": ohms * between(0.05, 2)}
        for bus in range(1, buses)
    ]
    count, is_connected = int(random.integers(2, 13)), chance(0.6)
    devices = [
        {
            "kind": "load",
            "rated_kw": (size := kw / count * between(0.2, 1.8)),
            "power_factor": between(0.8, 1),
        }
        | {"demand_kw": (size * random.uniform(0.3, 1, 24)).tolist(), "min_share": between(0.3, 1)}
        | {
            "value_per_kwh": money * between(1, 5),
            "quadratic_cost": money / size * between(0, 9) * chance(0.6),
        }
        for _ in range(count)
    ]
    for _ in range(int(random.integers(not is_connected, 3))):
        size = kw * between(0.5, 1.2)
        costs = {"cost_per_kwh": money * between(0.8, 3), "quadratic_cost": money / size * chance(0.5)}
        limits = {"rated_kw": size, "max_kva": 1.25 * size, "ramp_kw_per_min": size * between(0.3, 1) / 60}
        devices.append({"kind": "generator", **limits, **costs})
    for _ in range(int(random.integers(0, 3))):
        size = kw * between(0.05, 0.5)
        limits = {"capacity_kwh": size * between(1, 5), "max_charge_kw": size, "max_discharge_kw": size}
        costs = {"wear_cost_per_kwh": money * between(0, 0.2), "soc_final": 0.5}
        devices.append({"kind": "battery", **limits, **costs})
        if chance(0.5):
            devices[-1]["max_kva"] = size
    for _ in range(int(random.integers(0, 3))):
        size = kw * between(0.1, 1.5)
        sun_kw = size * np.clip(np.cos((clock - 12) / 12 * np.pi), 0, None)
        devices.append({"kind": "renewable", "rated_kw": size, "available_kw": sun_kw.tolist()})
    if chance(0.5):
        needs = {"rated_kw": kw / 8, "energy_kwh": kw / 2, "min_kwh": kw / 2 * between(0.3, 1)}
        times = {"earliest": f"{random.integers(0, 12)}:00", "deadline": "20:00"}
        devices.append({"kind": "deferrable_load", **needs, **times, "value_per_kwh": 2 * money})
    prices = money * (random.uniform(0.5, 1.5, 24) - 1.2 * chance(0.2) * (abs(clock - 12) < 3))
    keys = {
        "name": f"drawn{seed}",
        "network": {"base_kv": kv, "lines": lines},
        "grid": {"connected": is_connected, "import_price": prices.tolist()},
        "events": [{"from": "17:00", "to": "20:00", "limit_kva": kw * between(0.3, 0.7)}] * chance(0.4),
        "devices": {f"d{at}": each | {"bus": int(random.integers(buses))} for at, each in enumerate(devices)},
    }
    (path := folder / f"drawn{seed}.yaml").write_text(yaml.safe_dump(keys))
    return Microgrid.load(path)
