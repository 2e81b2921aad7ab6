"""This module defines the keys of a case, with the reader and the help of each.

A key has one name everywhere: the flag `--upper-by-date` is `upper_by_date` in a file and in Python.
"""

from gpu_barrier.answers import solving
from gpu_barrier.cases import days, surfaces
from gpu_barrier.cases.key import Key, choice, table
from gpu_barrier.cases.note_keys import LATER_NOTE_KEYS, NOTE_KEYS
from gpu_barrier.cases.values import (
    count,
    curves,
    dates,
    lag,
    level,
    listed,
    matrix,
    names,
    number,
    one_of,
    one_or_each,
    pair,
    payments,
    price,
    switch,
    time_or_day,
    times,
    word,
)
from gpu_barrier.core.calendars import DAY_COUNTS, ROLLS
from gpu_barrier.core.methods import (
    BGK,
    SCHEMES,
    Auto,
    Copula,
    Exact,
    FiniteDifferences,
    Method,
    MonteCarlo,
    MultivariateNormal,
    Overshoot,
    ShiftedCopula,
)
from gpu_barrier.models.bachelier import Bachelier
from gpu_barrier.models.base import Model
from gpu_barrier.models.black_scholes import BlackScholes
from gpu_barrier.models.cev import CEV
from gpu_barrier.models.displaced import Displaced
from gpu_barrier.models.heston import Heston
from gpu_barrier.models.local_vol import LocalVol
from gpu_barrier.models.quoted import STICKY

MODELS: dict[str, type[Model]] = {
    model.name: model for model in (BlackScholes, Bachelier, Displaced, LocalVol, CEV, Heston)
}
METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Auto,
        Exact,
        BGK,
        Overshoot,
        MultivariateNormal,
        MonteCarlo,
        FiniteDifferences,
        Copula,
        ShiftedCopula,
    )
}


HESTON_KEYS = table(
    Key(
        "initial_variance",
        one_or_each(number),
        "NUMBER",
        "Heston's variance starts at this value, v0. Any of his five parameters that you leave out is fitted"
        " to vol_surface.",
    ),
    Key("long_variance", one_or_each(number), "NUMBER", "Heston's variance reverts to this level, theta."),
    Key("mean_reversion", one_or_each(number), "NUMBER", "Heston's variance reverts at this speed, kappa."),
    Key("vol_of_vol", one_or_each(number), "NUMBER", "Heston's variance has this volatility, sigma."),
    Key(
        "variance_correlation",
        one_or_each(number),
        "NUMBER",
        "Heston's variance has this correlation, rho, with its own asset's price.",
    ),
)

VOL_MODEL_KEYS = table(
    Key(
        "vol_surface",
        surfaces.from_text,
        "FILE",
        "Read option quotes from this file. For several assets, separate their files with commas.",
    ),
    Key(
        "quoted_spot",
        one_or_each(price),
        "PRICE",
        "Give the spot at which the quotes were taken. Default: spot.",
    ),
    choice(
        "sticky",
        "|".join(STICKY),
        "Choose what stays fixed as the spot leaves quoted_spot: the implied vol at each strike (the "
        "default) or at each moneyness, or the local vol.",
    ),
    Key(
        "elasticity",
        one_or_each(number),
        "NUMBER",
        "Under model cev, the local vol is vol times (price / spot) to this power.",
    ),
    *HESTON_KEYS.values(),
)

MARKET_KEYS = table(
    Key("spot", one_or_each(price), "PRICE", "Give today's price, or one for each asset."),
    Key("vol", one_or_each(number), "RATE", "Give the yearly volatility, as 31%, or one for each asset."),
    Key("rate", number, "RATE", "Give the continuously compounded interest rate. Default: 0."),
    Key("dividend", one_or_each(number), "RATE", "Give the continuous dividend yield. Default: 0."),
    Key(
        "drift",
        one_or_each(number),
        "RATE",
        "Use this drift in place of rate less dividend. Under bachelier it is in price units a year.",
    ),
    Key(
        "correlation",
        matrix,
        "NUMBER|FILE",
        "Correlate the assets by one number for all pairs, by rows such as '1,0.5;0.5,1', or by a file.",
    ),
    Key(
        "asset_names",
        names,
        "NAMES",
        "Name each asset. The names pick and order the rows of a correlation matrix that has names.",
    ),
    choice(
        "model", "|".join(MODELS), "Choose the model. Default: black-scholes, or local-vol with vol_surface."
    ),
    Key("shift", one_or_each(price), "PRICE", "Under model displaced, vol applies to the price plus this."),
    Key("vol_curve", curves, "CURVE", "Give the implied vol to each expiry, as 6M:20%,1Y:30%."),
    Key("rate_curve", curves, "CURVE", "Give the zero rate to each expiry, as 6M:3%,1Y:4%."),
    Key("dividend_curve", curves, "CURVE", "Give the dividend yield to each expiry, as 6M:1%,1Y:2%."),
    Key(
        "cash_dividends",
        payments,
        "PAYMENTS",
        "List each cash dividend's time and amount, as 6M:7,18M:7.5. Separate the assets' lists with "
        "semicolons.",
    ),
    Key("funding_spread", number, "RATE", "Add this spread to the rate, for discounting only."),
)

MODEL_KEYS = MARKET_KEYS | VOL_MODEL_KEYS

CONTRACT_KEYS = table(
    choice("knock", "in|out", "Choose whether a hit starts the contract (in) or ends it (out)."),
    choice("option", "call|put", "Choose whether the option is a call or a put."),
    Key("strike", level, "LEVEL", "Give the strike as a price, or as a percentage of initial."),
    Key(
        "lower",
        one_or_each(level),
        "LEVEL",
        "A price at or below this level hits the barrier. Write 90, 70% (of initial) or none, or one level "
        "for each asset.",
    ),
    Key("upper", one_or_each(level), "LEVEL", "A price at or above this level hits the barrier."),
    Key(
        "maturity",
        time_or_day,
        "TIME",
        "Give the maturity as a time (0.5, 1/12, 1Y, 6M, 2W, 30D) or a date. A plain number is in years. "
        "Default: the last of times.",
    ),
    Key(
        "dates",
        dates,
        "DATES",
        "Give the monitoring dates as a count, evenly spaced up to maturity, as a rule such as monthly or "
        "'every trading day', or as ISO dates. Without dates or times, monitoring is continuous.",
    ),
    Key("times", times, "TIMES", "List the monitoring times, as 3M,6M,1Y, in place of dates."),
    Key(
        "lower_by_date", listed(level), "LEVELS", "List a lower level for each date, or none to skip a date."
    ),
    Key(
        "upper_by_date", listed(level), "LEVELS", "List an upper level for each date, or none to skip a date."
    ),
    choice(
        "monitoring",
        "discrete|continuous",
        "Choose continuous to monitor between the dates too. The dates then mark the ends of periods.",
    ),
    Key("terminal", level, "LEVEL", "Condition on this known price at maturity."),
    choice(
        "hit_side", "lower|upper", "Count only a first hit on this side. A hit on the other ends the path."
    ),
    choice(
        "hit_needs",
        "any|all",
        "Choose whether any asset may hit (the default), or all must, each at its own time.",
    ),
    Key("touched", switch, "", "The barrier was hit before today."),
    *NOTE_KEYS.values(),
    Key(
        "payment_lag",
        lag,
        "TIME",
        "Each payment is made this long after it falls due. Write 7D, or with calendar dates 5BD for five "
        "business days.",
    ),
    Key("levels", listed(level), "LEVELS", "List one level for each time."),
    Key(
        "sides",
        listed(one_of("above", "below")),
        "SIDES",
        "List the side of its level, above or below, on which the price must be at each time.",
    ),
    Key("extreme", level, "LEVEL", "Give the lowest or highest price so far. Default: spot."),
    choice(
        "pays",
        "difference|cash|asset",
        "Choose what is paid. Default: for an option, the difference between price and strike; otherwise "
        "cash.",
    ),
    Key(
        "cash", number, "AMOUNT", "Give the amount of cash that is paid. Default: 1, except for an altiplano."
    ),
    choice("pay_at", "maturity|hit", "Choose when a one-touch pays. Default: maturity."),
    Key("rebate", number, "AMOUNT", "This is paid if the option knocks out, or never knocks in."),
    choice("rebate_at", "hit|maturity", "Choose when a knock-out pays its rebate. Default: hit."),
    Key(
        "basket",
        word,
        "NAME",
        "Combine several assets by first, worst, best, arithmetic, harmonic, geometric, or norm:P for the "
        "power mean.",
    ),
    Key(
        "average",
        word,
        "NAME",
        "Choose the mean: arithmetic (the default), harmonic, geometric, or norm:P for the power mean.",
    ),
    Key(
        "corridors",
        listed(pair(level, level, "70%:140%,50%:200%")),
        "LEVEL:LEVEL",
        "List the lower and upper level of each nested corridor, as 70%:140%,50%:200%.",
    ),
    Key(
        "payouts",
        listed(number),
        "AMOUNTS",
        "List what is paid if no corridor is breached, if one is, if two are, and so on.",
    ),
    Key("weights", listed(number), "NUMBERS", "List the weights in the mean. Default: equal weights."),
    Key(
        "notional",
        number,
        "AMOUNT",
        "Give the notional of a note, or of a payoff on performances. Default: 100.",
    ),
    Key("initial", one_or_each(price), "PRICE", "Percentage levels refer to this price. Default: spot."),
    choice(
        "levels_in",
        "price|performance",
        "Choose whether a level or strike such as 0.7 is a price (the default) or a share of initial.",
    ),
)

CALENDAR_KEYS = table(
    Key("valuation_date", days.day, "DATE", "Give today's date, as 2027-03-04. Any time may then be a date."),
    Key("holidays", listed(days.day), "FILE|DATES", "List the days with no trading, besides weekends."),
    Key("exchange", word, "CODE", "Use the holidays of this exchange, such as XNYS or XSHG."),
    choice("day_count", "|".join(DAY_COUNTS), "Choose how days are counted as years. Default: act/365f."),
    choice("roll", "|".join(ROLLS), "Choose how a date moves to a business day. Default: following."),
)

ANSWER_KEYS = table(
    Key("greeks", switch, "", "Also report delta, gamma, vega, rho and theta."),
    Key(
        "sensitivities",
        switch,
        "",
        "Also report the Greeks, the risks by expiry and by quote, and the risks to dividends and "
        "correlations.",
    ),
    Key(
        "solve",
        one_of(*solving.KEYS),
        "KEY",
        f"Find the value of this key at which the answer equals target: {', '.join(solving.KEYS)}.",
    ),
    Key(
        "target",
        number,
        "NUMBER",
        "Give the answer that solve must reach. For a note it defaults to the notional.",
    ),
)

METHOD_KEYS = table(
    choice("method", "|".join(METHODS), "Choose the method. The default, auto, is exact wherever it can be."),
    choice(
        "backend",
        "auto|cuda|cpu",
        "Choose where to simulate. The default, auto, may fall back to the CPU, but cuda never does.",
    ),
    Key("paths", count, "COUNT", "Simulate this many paths, as 5e6. Default: 1e6."),
    Key("tolerance", number, "NUMBER", "Simulate until the standard error is below this amount."),
    Key(
        "relative_tolerance",
        number,
        "SHARE",
        "Simulate until the standard error is below this share of the value, as 1%.",
    ),
    Key("seed", count, "COUNT", "Seed the random numbers with this. Default: 0."),
    choice("precision", "float32|float64", "Simulate the paths in this precision. Default: float32."),
    choice(
        "sampler",
        "philox|antithetic|sobol|importance",
        "Choose how paths are drawn. Default: philox. Use antithetic or sobol to reduce the variance, and "
        "importance for rare hits.",
    ),
    choice(
        "correction",
        "bridge|bgk|none",
        "Choose how a simulation allows for hits of a continuous barrier between its time steps. Default: "
        "bridge.",
    ),
    Key(
        "steps",
        count,
        "COUNT",
        "Use at least this many time steps, where stepping leaves a bias. By default a simulation uses "
        "enough to keep the bias below the standard error.",
    ),
    choice("scheme", "|".join(SCHEMES), "Choose the finite-difference scheme of method pde. Default: adi."),
    Key("nodes", count, "COUNT", "Give method pde this many grid nodes for each asset."),
    Key(
        "threads",
        count,
        "COUNT",
        "Use this many CPU threads, which never changes the result. Default: all cores.",
    ),
)

KIND = Key("kind", word, "KIND", "Give hit, passage, or a kind that gpu-barrier price lists.")

KEYS = {"kind": KIND} | MODEL_KEYS | CONTRACT_KEYS | CALENDAR_KEYS | METHOD_KEYS | ANSWER_KEYS

LATER_KEYS = frozenset(
    {
        "asset_names",
        "cash_dividends",
        "funding_spread",
        "hit_needs",
        "hit_side",
        "payment_lag",
        "relative_tolerance",
        "sensitivities",
        *VOL_MODEL_KEYS,
        *LATER_NOTE_KEYS,
    }
)
"""The keys that are newer than the first release.

An older book may have a column of its own that resembles one, so such a column is not refused as a typo.
"""
