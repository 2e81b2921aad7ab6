"""The one vocabulary: `--upper-by-date` as a flag is `upper_by_date` in a file and in Python."""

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
        "Heston's v0. Each of these five is fitted if left out.",
    ),
    Key("long_variance", one_or_each(number), "NUMBER", "Heston's theta."),
    Key("mean_reversion", one_or_each(number), "NUMBER", "Heston's kappa."),
    Key("vol_of_vol", one_or_each(number), "NUMBER", "Heston's sigma."),
    Key("variance_correlation", one_or_each(number), "NUMBER", "Heston's rho."),
)

SMILE_KEYS = table(
    Key(
        "vol_surface",
        surfaces.from_text,
        "FILE",
        "Option quotes, or a file for each asset with commas between.",
    ),
    Key("quoted_spot", one_or_each(price), "PRICE", "The spot when the quotes were taken. Default: spot."),
    choice("sticky", "|".join(STICKY), "What stays put as the spot moves from there. Default strike."),
    Key(
        "elasticity",
        one_or_each(number),
        "NUMBER",
        "Under cev the vol is vol times (price / spot) to this power.",
    ),
    *HESTON_KEYS.values(),
)

MARKET_KEYS = table(
    Key("spot", one_or_each(price), "PRICE", "Today's price, or one for each asset."),
    Key("vol", one_or_each(number), "RATE", "Yearly volatility, as 0.31 or 31%, or one for each asset."),
    Key("rate", number, "RATE", "Continuously compounded interest. Default 0."),
    Key("dividend", one_or_each(number), "RATE", "Continuous dividend yield. Default 0."),
    Key(
        "drift",
        one_or_each(number),
        "RATE",
        "Replaces rate less dividend. Under bachelier, in price units a year.",
    ),
    Key(
        "correlation",
        matrix,
        "NUMBER|FILE",
        "For several assets: one number for all pairs, rows such as '1,0.5;0.5,1', or a CSV file.",
    ),
    Key(
        "asset_names",
        names,
        "NAMES",
        "One for each asset. They pick and order the rows of a matrix that has names.",
    ),
    choice("model", "|".join(MODELS), "Default black-scholes, or with vol_surface local-vol."),
    Key("shift", one_or_each(price), "PRICE", "Under displaced, vol applies to price plus shift."),
    Key("vol_curve", curves, "CURVE", "Implied vols to each expiry, as 6M:20%,1Y:30%."),
    Key("rate_curve", curves, "CURVE", "Zero rates to each expiry."),
    Key("dividend_curve", curves, "CURVE", "Dividend yields to each expiry."),
    Key(
        "cash_dividends",
        payments,
        "PAYMENTS",
        "DividendSchedule in the price, as 6M:7,18M:7.5. Semicolons part the assets.",
    ),
    Key("funding_spread", number, "RATE", "Added to the rate for discounting only."),
)

MODEL_KEYS = MARKET_KEYS | SMILE_KEYS

CONTRACT_KEYS = table(
    choice("knock", "in|out", "Whether a hit starts the contract or ends it."),
    choice("option", "call|put", "The kind of option."),
    Key("strike", level, "LEVEL", "A price, or a percentage of initial."),
    Key(
        "lower",
        one_or_each(level),
        "LEVEL",
        "Hit at or below this: 90, 70% of initial, or none; or one for each asset.",
    ),
    Key("upper", one_or_each(level), "LEVEL", "Hit at or above this."),
    Key(
        "maturity",
        time_or_day,
        "TIME",
        "In years (0.5, 1/12, 1Y, 6M, 2W, 30D) or a date. Default: the last of times.",
    ),
    Key(
        "dates",
        dates,
        "DATES",
        "A count of even dates ending at maturity, a rule such as monthly or 'every trading day', or ISO "
        "dates. With none, monitoring is continuous.",
    ),
    Key("times", times, "TIMES", "The monitoring times themselves, as 3M,6M,1Y."),
    Key("lower_by_date", listed(level), "LEVELS", "One lower level for each date; none skips a date."),
    Key("upper_by_date", listed(level), "LEVELS", "One upper level for each date."),
    choice(
        "monitoring",
        "discrete|continuous",
        "Continuous watches between the dates too; they then mark periods.",
    ),
    Key("terminal", level, "LEVEL", "The known price at maturity."),
    choice("hit_side", "lower|upper", "Count only a first hit on this side. One on the other ends the path."),
    choice(
        "hit_needs", "any|all", "With several assets: any of them, the default, or all, each at its own time."
    ),
    Key("touched", switch, "", "The barrier was hit before today."),
    *NOTE_KEYS.values(),
    Key(
        "payment_lag",
        lag,
        "TIME",
        "Each payment is made this long after it falls due: 7D, or 5BD with dates.",
    ),
    Key("levels", listed(level), "LEVELS", "One level for each time."),
    Key("sides", listed(one_of("above", "below")), "SIDES", "above or below, for each time."),
    Key("extreme", level, "LEVEL", "The minimum or maximum so far. Default: spot."),
    choice("pays", "difference|cash|asset", "What is paid. Default: difference for an option, else cash."),
    Key("cash", number, "AMOUNT", "The cash amount. Default 1."),
    choice("pay_at", "maturity|hit", "When a one-touch pays. Default maturity."),
    Key("rebate", number, "AMOUNT", "Paid if knocked out, or if never knocked in."),
    choice("rebate_at", "hit|maturity", "When a knock-out pays its rebate. Default hit."),
    Key(
        "basket",
        word,
        "NAME",
        "For several assets: first, worst, best, arithmetic, harmonic, geometric or norm:P.",
    ),
    Key("average", word, "NAME", "arithmetic (default), harmonic, geometric or norm:P."),
    Key(
        "corridors",
        listed(pair(level, level, "70%:140%,50%:200%")),
        "LEVEL:LEVEL",
        "Nested corridors, as 70%:140%,50%:200%.",
    ),
    Key("payouts", listed(number), "AMOUNTS", "What is paid after no breach, one, two and so on."),
    Key("weights", listed(number), "NUMBERS", "The weights of a mean. Default: equal."),
    Key("notional", number, "AMOUNT", "Of a note, or of a payoff on performances. Default 100."),
    Key("initial", one_or_each(price), "PRICE", "What percentage levels refer to. Default: spot."),
    choice(
        "levels_in", "price|performance", "How plain numbers are read in levels and strikes. Default price."
    ),
)

CALENDAR_KEYS = table(
    Key("valuation_date", days.day, "DATE", "Today, as 2027-03-04. With it, any time may be a date."),
    Key("holidays", listed(days.day), "FILE|DATES", "Days with no trading, besides weekends."),
    Key("exchange", word, "CODE", "Take the holidays of an exchange, such as XNYS or XSHG."),
    choice("day_count", "|".join(DAY_COUNTS), "Default act/365f."),
    choice("roll", "|".join(ROLLS), "Where a date that is not a business day goes. Default following."),
)

ANSWER_KEYS = table(
    Key("greeks", switch, "", "Add delta, gamma, vega, rho and theta."),
    Key(
        "sensitivities",
        switch,
        "",
        "Add those, and risks by expiry and quote, and to dividends and correlations.",
    ),
    Key(
        "solve",
        one_of(*solving.KEYS),
        "KEY",
        f"Find the value of this key at which the answer is target: {', '.join(solving.KEYS)}.",
    ),
    Key("target", number, "NUMBER", "For solve. Default, for a note: its notional."),
)

METHOD_KEYS = table(
    choice("method", "|".join(METHODS), "Default auto: exact where that exists."),
    choice("backend", "auto|cuda|cpu", "Where to simulate. cuda never falls back. Default auto."),
    Key("paths", count, "COUNT", "How many paths, as 5e6. Default 1e6."),
    Key("tolerance", number, "NUMBER", "Simulate until the standard error is below this."),
    Key("relative_tolerance", number, "SHARE", "Or below this share of the value, as 1%."),
    Key("seed", count, "COUNT", "Default 0."),
    choice("precision", "float32|float64", "Of the simulated paths. Default float32."),
    choice(
        "sampler",
        "philox|antithetic|sobol|importance",
        "Default philox. The next two leave less variance, and the last is for rare hits.",
    ),
    choice("correction", "bridge|bgk|none", "How simulation meets a continuous barrier. Default bridge."),
    Key(
        "steps",
        count,
        "COUNT",
        "The least time steps, where they leave a bias. Default: enough to hide the bias.",
    ),
    choice("scheme", "|".join(SCHEMES), "For pde. Default adi."),
    Key("nodes", count, "COUNT", "For pde: the nodes for each asset."),
    Key("threads", count, "COUNT", "CPU threads. Default: all cores. The digits do not depend on it."),
)

KIND = Key("kind", word, "KIND", "hit, passage, or a kind that gpu-barrier price lists.")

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
        *SMILE_KEYS,
        *LATER_NOTE_KEYS,
    }
)
"""Books are older than these, so a column that resembles one may be the user's own, and is not refused."""
