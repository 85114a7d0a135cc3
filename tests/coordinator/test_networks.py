import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from codegen.model import Model
from codegen.reference import ReferenceSolver
from coordinator.network.branch_flow import BranchFlow
from coordinator.network.powerflow import PowerFlow
from coordinator.network.radial import Radial
from coordinator.network.reader import read_network
from edge.errors import InputError

CASE = """function mpc = tiny  % in kW and ohms
mpc.version = '2';
mpc.baseMVA = 50/5;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [
  1 3 0    0 0 0 1 1 0 10 1 1.1 0.9;
  2 1 1000 0 0 0 1 1 0 10 1 1.1 0.9  % no semicolon
];
mpc.gen = [1, 0, 0, 10, -10, 1, ...
  100, 1, 10, 0];
mpc.branch = [1 2 9 0 0 0 0 0 0 0 1 -360 360];
mpc.bus_name = {'a;%}'; 'it''s'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [3 4]) = mpc.branch(:, 3:4) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
LINES = "from_bus,to_bus,r_ohm,x_ohm\n1,2,4.5,0\n2,3,0,0\n4,3,4.5,0\n"
LOADS = "bus,kw,kvar\n4,1000,0\n"


@pytest.fixture
def flow(edgewatt, tmp_path):
    def run(*flags, **files):
        for name, text in files.items():
            path = tmp_path / name.replace("_", ".")
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        status, out, err = edgewatt("powerflow", tmp_path if "lines_csv" in files else path, "--json", *flags)
        return json.loads(out) if status == 0 else (status, err)

    return run


def is_the_two_bus_answer(found):
    """1 MW through 9 ohms at 10 kV: v² - v + 0.09 = 0."""
    return (found["v_min_pu"], found["v_max_pu"], found["losses_kw"]) == pytest.approx((0.9, 1, 1000 / 9))


@pytest.mark.parametrize("name", ["case14", "case33bw", "case69", "case_ieee123"])
def test_the_published_cases(name, shared, edgewatt):
    folder = shared / "data" / "networks"
    right = json.loads((folder / "reference.json").read_text())[f"matpower/{name}.m"]
    found = json.loads(edgewatt("powerflow", folder / "matpower" / f"{name}.m", "--json")[1])
    assert found["losses_kw"] == pytest.approx(right["losses_kw"], abs=0.006)
    assert found["v_min_pu"] == pytest.approx(right["v_min_pu"], abs=6e-6)
    assert (found["buses"], found["v_min_bus"]) == (right["buses"], str(right["v_min_bus"]))


def test_the_47_bus_feeder(shared, edgewatt):
    found = json.loads(edgewatt("powerflow", shared / "data/networks/sce47", "--base-kv", 12.35, "--json")[1])
    assert (round(found["v_min_pu"], 5), found["v_min_bus"], round(found["losses_kw"], 1)) == (
        0.92611,
        "39",
        414.3,
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_case_converts_its_units(flow, encoding):
    assert is_the_two_bus_answer(flow(case_m=f"% Zürich\n{CASE}".replace("\n", "\r\n").encode(encoding)))


def test_a_case_applies_a_power_factor(tmp_path):
    more = (
        "pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf)); mpc.bus(:, PD) = mpc.bus(:, PD) .* pf;"
    )
    (tmp_path / "case.m").write_text(CASE + more)
    assert read_network(tmp_path / "case.m").load_kva[1] == pytest.approx(800 + 600j)


@pytest.mark.parametrize(
    "line",
    [
        "system('ls');",
        "if 0",
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, QD);",
        "mpc.bus(3, PD) = 1;",
        "mpc.bus(2, :) = [];",
        "mpc.bus(:, PD) = mpc.bus(:, PD)';",
        "x = " + "(" * 500 + "1" + ")" * 500,
        "x = [1 - 2];",
        "x = [1 2",
    ],
)
def test_what_is_not_understood_is_refused_by_its_line(flow, line):
    status, message = flow(case_m=CASE + line)
    assert status == 2
    assert "case.m:20: " in message


@pytest.mark.parametrize(
    ("old", "new", "status", "cause"),
    [
        ("mpc.baseMVA = 50/5;", "mpc.baseMVA = 0;", 2, "base power is missing"),
        ("0 0 1 -360", "0 0 0 -360", 2, "island"),
        ("[1 2 9", "[1 7 9", 2, "case.m:13: there is no bus 7"),
        ("1 3 0 ", "1 1 0 ", 2, "no bus is the substation"),
        ("2 1 1000 0 0 0", "2 1 1000 0 0", 2, "case.m:9: this row has 12 cells"),
        ("2 1 1000", "2 1 9000", 1, "no solution"),
    ],
)
def test_a_faulty_case_names_its_cause(flow, old, new, status, cause):
    found = flow(case_m=CASE.replace(old, new))
    assert found[0] == status
    assert cause in found[1]


def test_tables_as_people_save_them(flow):
    assert is_the_two_bus_answer(flow("--base-kv", 10, lines_csv=LINES, loads_csv=LOADS))
    saved = "Our feeder\n\nFrom Bus;To Bus;R (Ω);X (Ω);kV\n01;2;4,5;0;10\n2;3;0;0;\n;;;;\n4;3;4,5;0;\n"
    assert is_the_two_bus_answer(
        flow(lines_csv=saved.encode("utf-16"), loads_csv="bus\tMVA\tpf\n4.0\t1\t1\n")
    )


@pytest.mark.parametrize(
    ("flags", "lines", "loads", "cause"),
    [
        ((), LINES, LOADS, "the base voltage is missing"),
        (("--kv", 10), LINES + "7,8,1,1\n", LOADS + "8,1,0\n", "island"),
        (("--kv", 10), LINES, LOADS + "9,1,0\n", "loads.csv:3: no line reaches bus 9"),
        (("--kv", 10), LINES + "4,5,one,1\n", LOADS, "lines.csv:5: r_ohm is 'one'"),
        (("--kv", 10), LINES, "bus;kw\n4;1,000\n", "reads two ways"),
        (("--kv", 10), LINES.replace("_ohm", ""), LOADS, "r_ohm is missing"),
    ],
)
def test_a_faulty_table_names_its_cause(flow, flags, lines, loads, cause):
    status, message = flow(*flags, lines_csv=lines, loads_csv=loads)
    assert status == 2
    assert cause in message


def test_a_loop_matters_only_to_the_branch_flow_model(flow, tmp_path):
    lines = "from_bus,to_bus,r_ohm,x_ohm,kv\n1,2,9,0,10\n2,4,9,0,10\n1,4,18,0,10\n"
    assert is_the_two_bus_answer(flow(lines_csv=lines, loads_csv=LOADS))
    with pytest.raises(InputError, match=r"lines\.csv:4: the line from bus 1 to bus 4 closes a loop"):
        Radial(read_network(tmp_path))


def pandapower_file(**more):
    line = {"length_km": 0.3, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "c_nf_per_km": 260}
    trafo = {"hv_bus": 0, "lv_bus": 1, "sn_mva": 0.4, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "shift_degree": 150}
    trafo |= {"vkr_percent": 1.4, "vk_percent": 6, "pfe_kw": 1.35, "i0_percent": 0.5}
    trafo |= {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 2.5, "tap_pos": -1}
    tables = {
        "bus": [{"vn_kv": kv} for kv in (20, 0.4, 0.4, 0.4, 0.4)],
        "ext_grid": [{"bus": 0, "vm_pu": 1.02}],
        "trafo": [trafo],
        "line": [{"from_bus": a, "to_bus": b, **line} for a, b in ((1, 2), (1, 3), (2, 3))],
        "switch": [
            {"bus": 3, "element": 2, "et": "l", "closed": False},
            {"bus": 3, "element": 4, "et": "b", "closed": True},
        ],
        "load": [
            {"bus": 2, "p_mw": 0.1, "q_mvar": 0.03, "scaling": 0.8},
            {"bus": 4, "p_mw": 0.06, "q_mvar": 0.02, "scaling": 1},
        ],
        "sgen": [{"bus": 3, "p_mw": 0.02}],
    } | more

    def frame(rows):
        split = {
            "columns": list(rows[0]),
            "index": list(range(len(rows))),
            "data": [[*r.values()] for r in rows],
        }
        return {"_class": "DataFrame", "_object": json.dumps(split)}

    return json.dumps(
        {"_class": "pandapowerNet", "_object": {name: frame(rows) for name, rows in tables.items()}}
    )


def test_a_pandapower_file_gives_what_pandapower_does(flow):
    found = flow(net_json=pandapower_file())
    assert found["losses_kw"] == pytest.approx(5.364684, abs=1e-5)  # by pandapower 3.5.6
    assert list(found["v_pu"].values()) == pytest.approx([1.02, 1.0353428, 1.0017997, 1.0176543, 1.0176543])
    assert (
        "trafo3w 0: this kind is not modelled" in flow(net_json=pandapower_file(trafo3w=[{"hv_bus": 0}]))[1]
    )
    assert "is not a pandapower network" in flow(net_json="[1]")[1]


@pytest.fixture
def transformed(tmp_path):
    """With a tap, a phase shift, charging, a capacitor and a link."""
    shunt = [{"bus": 2, "p_mw": 0.001, "q_mvar": -0.05}]
    (tmp_path / "net.json").write_text(pandapower_file(shunt=shunt))
    return read_network(tmp_path / "net.json")


def test_a_generator_that_holds_the_voltage_it_finds_changes_nothing(transformed):
    free = PowerFlow(transformed).solve()
    buses = [replace(b, held_pu=free.voltage_pu[2]) if b.name == "2" else b for b in transformed.buses]
    assert PowerFlow(replace(transformed, buses=buses)).solve().phasors_pu == pytest.approx(free.phasors_pu)


@pytest.mark.parametrize("substation", ["0", "2"])
def test_the_branch_flow_model_is_the_ac_power_flow(transformed, substation):
    """From bus 2, the transformer is fed backward."""
    feeds = {"held_pu": 1.02, "slack_radians": 0.0}
    buses = [
        replace(b, **(feeds if b.name == substation else dict.fromkeys(feeds))) for b in transformed.buses
    ]
    network = replace(transformed, buses=buses)
    radial, kva = Radial(network), np.outer([1, -2], network.by_node(network.load_kva) + 10)
    loads = radial.loads(kva).T
    model = BranchFlow(radial, cp.Constant(loads.real), cp.Constant(loads.imag))
    problem = cp.Problem(cp.Minimize(100 * cp.sum(model.effort)), model.constraints)
    found = ReferenceSolver(Model(problem)).solve({}).values
    true = radial.squared(PowerFlow(network).solve(kva).voltage_pu[:, radial.far])
    assert pytest.approx(true, abs=1e-6) == model.voltage.value.T
    assert model.gap_kva(found).max() < 1e-3
    assert (radial.lossless(kva) >= true - 1e-9).all()


def test_a_case_with_no_solution_spoils_no_other(transformed):
    kva = np.outer([1, 1000, np.nan, 1], transformed.by_node(transformed.load_kva))
    solved = np.isfinite(PowerFlow(transformed).solve(kva).voltage_pu).all(axis=1)
    assert solved.tolist() == [True, False, False, True]
