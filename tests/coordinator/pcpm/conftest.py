import pytest
import yaml

LINES = [
    {"from_bus": "station", "to_bus": "a", "r_ohm": 0.05, "x_ohm": 0.03},
    {"from_bus": "a", "to_bus": "b", "r_ohm": 0.1, "x_ohm": 0.03},
]
SHOP = {"kind": "load", "bus": "b", "rated_kw": 50, "demand_kw": 50, "min_share": 0.2, "quadratic_cost": 0.02}
STORE = {"kind": "battery", "bus": "a", "capacity_kwh": 60, "max_charge_kw": 20, "max_discharge_kw": 20}


@pytest.fixture
def yard(tmp_path):
    """Writes a microgrid of four hours, in which the shop alone would break the voltage."""

    def write(devices=None, file_name="yard.yaml", **sections):
        usual = {"shop": SHOP, "store": STORE | {"soc_final": 0.5, "wear_cost_per_kwh": 0.01}}
        named = {name: keys and usual.get(name, {}) | keys for name, keys in (devices or {}).items()}
        document = {
            "name": "yard",
            "network": {"base_kv": 0.4, "lines": LINES},
            "voltage": {"min_pu": 0.96, "margin_pu": 0.00001},
            "grid": {"import_price": [0.1, 0.4, 0.2, 0.1] * 6},
            "horizon": {"step": "1h", "length": "4h"},
            "devices": {name: keys for name, keys in (usual | named).items() if keys},
        }
        (path := tmp_path / file_name).write_text(yaml.safe_dump(document | sections, sort_keys=False))
        return path

    return write
