"""Roughness of the S&P 500 and of a climate grid. Prints a summary, and saves quickstart.png."""

from pathlib import Path

import arch.data.sp500
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xhurst

ds = arch.data.sp500.load()[["Close"]].to_xarray()
curve = ds.hurst.local(method="auto", kind="price", window="1460D", full=True)
changes = ds.Close.hurst.changes(method="auto", kind="price")
print(f"S&P 500, {ds.Close.size:,} trading days")
print(f"  H(t) is from {curve.Close_H.min():.2f} to {curve.Close_H.max():.2f}")
print(f"  changes in H: {changes['count']:.0f}")

# The warming would read as memory, so it goes first. What is left varies about a level: "noise".
air = xr.open_dataset(Path(iris_sample_data.path) / "A1B_north_america.nc").air_temperature
anomalies = air.chunk(latitude=20).hurst.anomalies(trend=3)
H = anomalies.hurst.overall(kind="noise", method="auto").compute()
low, high = np.quantile(H.values, [0.05, 0.95])
print(f"Air temperature of a climate model, {H.size:,} cells of {air.sizes['time']} years")
print(f"  H is from {low:.2f} to {high:.2f} in 90 % of cells")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
xhurst.plot.local(curve, ax=left)
left.axhline(0.5, color="0.4", linestyle="--", linewidth=1, label="random walk")
left.set(title="S&P 500: H(t) in four-year windows", ylim=(0, 1))
left.legend()
H.plot(ax=right, vmin=0.5, vmax=1, cbar_kwargs={"label": "H"})
right.set_title("Modelled air temperature, less a cubic trend")
figure.savefig("quickstart.png", dpi=110)
print("Saved quickstart.png")
