// Each kind of device belongs to a group, which has one colour, one glyph and one band in a chart.

export const GROUPS = {
  load: "Load",
  flexible: "Flexible loads",
  car: "Cars",
  solar: "Solar",
  wind: "Wind",
  generator: "Generators",
  battery: "Battery",
};

const KINDS = {
  battery: ["battery", "Battery"],
  pv: ["solar", "PV"],
  wind: ["wind", "Wind turbine"],
  charger: ["car", "Charger"],
  generator: ["generator", "Generator"],
  curtailable_load: ["flexible", "Curtailable load"],
  deferrable_load: ["flexible", "Deferrable load"],
  thermostatic_load: ["flexible", "Thermostatic load"],
  meter: ["grid", "Grid meter"],
};

export const groupOf = (device) => KINDS[device.kind][0];
export const kindName = (device) => KINDS[device.kind][1];

// A device may be named like a property of every object.
export const own = (object, name) => (Object.hasOwn(object, name) ? object[name] : undefined);

export function sum(values) {
  const known = values.filter((value) => value !== null && value !== undefined);
  return known.length ? known.reduce((total, value) => total + value) : null;
}

export const sumColumns = (columns) => columns[0].map((_, step) => sum(columns.map((column) => column[step])));

// One stacked band for each group that has values, from each device's `kw`.
export function bands(devices, columns, loadKw) {
  return Object.entries(GROUPS).flatMap(([tint, label]) => {
    const members = devices.filter((device) => groupOf(device) === tint);
    const found = (tint === "load" ? [loadKw] : members.map(({ name }) => own(columns, name)?.kw)).filter(Boolean);
    const values = found.length ? sumColumns(found) : [];
    return values.some(Boolean) ? [{ label, tint, shape: "area", values }] : [];
  });
}

export function chargePanel(devices, columns, atEnd) {
  const series = devices
    .filter(({ name }) => own(columns, name)?.soc)
    .slice(0, 6)
    .map(({ name }) => ({
      label: `${name} charge`,
      tint: "battery",
      shape: "line",
      joinAt: atEnd ? 1 : 0.5,
      values: columns[name].soc.map((soc) => (soc === null ? null : 100 * soc)),
    }));
  return { title: "State of charge", unit: "%", digits: 0, height: 48, ticks: [0, 50, 100], unlisted: true, series };
}
