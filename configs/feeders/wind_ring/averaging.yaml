# A made-up ring at 33 kV with two wind farms, and two days of made-up wind.
version: 1
network: {file: lines.csv, substation: station}
unrated_limit_kw: 12000
lines:
  - {between: [mill, coast], limit_kw: 4500}
imbalance: {price: 0.30, at_kw: 200}
storage: {cost_per_kwh: 600, life_years: 10, c_rate: 4}
buses:
  ridge:
    wind: {file: wind.csv, column: ridge_kw, forecast: {file: wind.csv, column: ridge_forecast_kw}}
  coast:
    wind: {file: wind.csv, column: coast_kw, forecast: {file: wind.csv, column: coast_forecast_kw}}
  town: {max_kwh: 0}
  mill: {existing_kwh: 50}
