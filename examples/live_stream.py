"""Backtest a signal on a panel of markets, go live with it, and check that the two agree."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from arch.data import nasdaq, sp500, vix, wti

import xhurst

# A long table: each market has its own holidays, and the record of the VIX begins only in 2014.
closes = {
    "S&P 500": sp500.load()["Close"],
    "Nasdaq": nasdaq.load()["Close"],
    "oil": wti.load()["DCOILWTICO"],
    "VIX": vix.load()["vix"],
}
prices = pd.concat(closes, names=["market", "date"]).dropna().swaplevel().sort_index()
prices = prices["1999-01-01":"2018-12-31"].rename("close")
past, future = prices[:"2012-12-31"], prices["2013-01-01":]
settings = {"window": 500, "kind": "price", "method": "auto"}

# The backtest: follow the last month's move where H is over a half, and else bet against it.
H = xhurst.local(past, side="past", **settings)
returns = np.log(past).groupby("market").diff()
move = np.log(past).groupby("market").diff(21)
position = (np.sign(H - 0.5) * np.sign(move)).groupby("market").shift()
for market, gains in (position * returns).dropna().groupby("market"):
    print(f"{market}: a Sharpe ratio of {gains.mean() / gains.std() * 252**0.5:.2f} before costs")

# Live. The stream first takes in the same past, since "auto" learns from all of it.
# With "B", weekends and holidays are not gaps. A false alarm comes once in 10,000 days of a market.
stream = xhurst.Stream(freq="B", alarm=10_000, **settings)
estimates = [stream.update(past).H]
for quarter, block in future.groupby(pd.Grouper(level="date", freq="QS")):  # stands in for a feed
    result = stream.update(block)
    estimates.append(result.H)
    for (day, market), sign in result.alarm[result.alarm != 0].items():
        print(f"Alarm on {day:%Y-%m-%d}: H of {market} {'rose' if sign > 0 else 'fell'}")

    if quarter == pd.Timestamp("2015-07"):
        with tempfile.TemporaryDirectory() as folder:
            stream.state().to_netcdf(saved := Path(folder, "state.nc"))
            stream = xhurst.Stream.from_state(xr.load_dataset(saved))
            print(f"Restarted from a state of {saved.stat().st_size / 1000:.0f} kB: {stream}")

for market, last in result.groupby("market").last().iterrows():
    print(f"{market}: H = {last.H:.2f} ± {last.stderr:.2f} now")

live, research = pd.concat(estimates), xhurst.local(prices, side="past", **settings)
np.testing.assert_allclose(live[past.index], H, atol=1e-9)
np.testing.assert_allclose(live, research, atol=1e-9)
print(f"Live and research agree to {abs(live - research).max():.0e}, in {live.count():,} estimates")
