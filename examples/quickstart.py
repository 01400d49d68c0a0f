"""H(t) of the S&P 500, and the trends of a climate grid. Prints a summary, saves quickstart.png."""

from pathlib import Path

import arch.data.sp500
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xhurst

ds = arch.data.sp500.load()[["Close"]].to_xarray()
curve = ds.hurst.local(method="auto", kind="price", window="1460D", full=True, band="change")
changes = ds.Close.hurst.changes(method="auto", kind="price")
print(f"S&P 500, {ds.Close.size:,} trading days")
print(f"  H(t) is from {curve.Close_H.min():.2f} to {curve.Close_H.max():.2f}")
print(f"  changes in H: {changes['count']:.0f}")

# Long memory makes trends by itself, so each cell's error bar allows for its own H.
air = xr.open_dataset(Path(iris_sample_data.path) / "A1B_north_america.nc").air_temperature
air = air.sel(time=slice("1950", "2020")).chunk(latitude=20)
trend = air.hurst.trend().compute()
real = xhurst.adjust_pvalues(trend.pvalue) < 0.05
print(f"Air temperature of a climate model, {real.size:,} cells of {air.sizes['time']} years")
print(f"  median H about the trend: {np.median(trend.H):.2f}")
print(f"  cells with a significant trend: {real.values.sum():,}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
xhurst.plot.local(curve, ax=left)
left.set(title="S&P 500: H(t) in four-year windows", ylim=(0, 1))
xhurst.plot.trend(air, trend, ax=right)
figure.savefig("quickstart.png", dpi=110)
print("Saved quickstart.png")
