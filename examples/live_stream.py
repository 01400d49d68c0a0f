"""Follow two stock indices month by month, with a restart on the way, and watch for alarms."""

import tempfile
from pathlib import Path

import arch.data.nasdaq
import arch.data.sp500
import numpy as np
import pandas as pd
import xarray as xr

import xhurst

closes = {"S&P 500": arch.data.sp500.load()["Close"], "Nasdaq": arch.data.nasdaq.load()["Close"]}
prices = xr.DataArray(pd.DataFrame(closes), dims=["time", "market"])
settings = {"window": 500, "kind": "price", "method": "multiscale"}

# "B": weekends and holidays are not gaps. A false alarm comes once in 10,000 days of a market,
# which is about once in this whole record.
stream = xhurst.Stream(freq="B", alarm=10_000, **settings)
estimates = []
for month, block in prices.resample(time="MS"):  # stands in for a live feed
    estimates.append(result := stream.update(block))
    for (day, market), sign in result.alarm.to_series().items():
        if sign:
            print(f"Alarm on {day:%Y-%m-%d}: H of the {market} {'rose' if sign > 0 else 'fell'}")

    if month == np.datetime64("2010-06"):
        with tempfile.TemporaryDirectory() as folder:
            stream.state().to_netcdf(saved := Path(folder, "state.nc"))
            stream = xhurst.Stream.from_state(xr.load_dataset(saved))
            print(f"Restarted from a state of {saved.stat().st_size / 1000:.0f} kB: {stream}")

for market in closes:
    last = estimates[-1].sel(market=market).isel(time=-1)
    print(f"{market}: H = {last.H:.2f} ± {last.stderr:.2f} now, {last.H_mean:.2f} on average")

difference = xr.concat(estimates, "time").H - prices.hurst.local(side="past", **settings)
print(f"Largest difference from the batch result: {abs(difference).max():.0e}")
