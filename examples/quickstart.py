"""Roughness of a climate grid and of the S&P 500. Prints a summary, and saves quickstart.png."""

from pathlib import Path

import arch.data.sp500
import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xhurst

# Yearly temperatures are steps about a level, not a path that wanders: kind="noise".
grid = xr.open_dataset(Path(iris_sample_data.path) / "A1B_north_america.nc")
grid = grid.chunk(time=80, latitude=20, longitude=25)
H = grid.hurst.local(window=81, kind="noise").air_temperature  # lazy
mean = H.mean("time", keep_attrs=True).compute()
print(f"Air temperature, {mean.size:,} cells of {H.sizes['time']} years")
print(
    "  mean of H(t): from {:.2f} to {:.2f} in 90 % of cells".format(
        *mean.quantile([0.05, 0.95]).values
    )
)

close = arch.data.sp500.load()["Close"].to_xarray()
local = close.hurst.local(window="730D", kind="price", method="multiscale", full=True)
whole = close.hurst.overall(kind="price", method="multiscale", full=True)
test = close.hurst.constancy_test(kind="price")
print(f"S&P 500, {close.size:,} trading days")
print(
    f"  over many scales, H = {whole.H:.2f}, 95 % interval {whole.lower:.2f} to {whole.upper:.2f}"
)
print(f"  does H change? p = {test.pvalue:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
mean.plot(ax=left, robust=True)
left.set_title("Air temperature: mean of H(t), 1860–2099")
xhurst.plot.local(local, ax=right)
right.axhline(0.5, color="0.4", linestyle="--", linewidth=1, label="random walk")
right.set(title="S&P 500: H(t) in two-year windows", ylim=(0, 1))
right.legend()
figure.savefig("quickstart.png", dpi=110)
print("Saved quickstart.png")
