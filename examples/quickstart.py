"""Roughness of a climate grid and of the S&P 500. Prints a summary, and saves quickstart.png."""

from pathlib import Path

import arch.data.sp500
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xhurst

# The warming would read as memory, so it goes first. What is left varies about a level: "noise".
air = xr.open_dataset(Path(iris_sample_data.path) / "A1B_north_america.nc").air_temperature
anomalies = air.chunk(latitude=20).hurst.anomalies(trend=3)
H = anomalies.hurst.overall(kind="noise", method="auto").compute()
low, high = np.quantile(H.values, [0.05, 0.95])
print(f"Air temperature of a climate model, {H.size:,} cells of {air.sizes['time']} years")
print(f"  H is from {low:.2f} to {high:.2f} in 90 % of cells")

close = arch.data.sp500.load().Close
whole = xhurst.overall(close, kind="price", method="auto", full=True)
local = xhurst.local(close, kind="price", method="multiscale", window="730D", full=True)
changes = xhurst.changes(close, kind="price")
print(f"S&P 500, {close.size:,} trading days")
print(f"  H = {whole.H:.2f}, 95 % interval {whole.lower:.2f} to {whole.upper:.2f}")
print(f"  changes in H: {changes['count']:.0f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
H.plot(ax=left, vmin=0.5, vmax=1, cbar_kwargs={"label": "H"})
left.set_title("Modelled air temperature, less a cubic trend")
xhurst.plot.local(local, ax=right)
right.axhline(0.5, color="0.4", linestyle="--", linewidth=1, label="random walk")
right.set(title="S&P 500: H(t) in two-year windows", ylim=(0, 1))
right.legend()
figure.savefig("quickstart.png", dpi=110)
print("Saved quickstart.png")
