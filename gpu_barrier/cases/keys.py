"""The one vocabulary: `--upper-by-date` as a flag is `upper_by_date` in a file and in Python."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpu_barrier.cases.matrices import correlation
from gpu_barrier.cases.values import (
    count,
    curves,
    level,
    listed,
    number,
    one_of,
    one_or_each,
    pair,
    price,
    switch,
    time,
    word,
)
from gpu_barrier.errors import InputError
from gpu_barrier.methods import (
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
from gpu_barrier.models import Bachelier, BlackScholes, Displaced, Model

MODELS: dict[str, type[Model]] = {
    "black-scholes": BlackScholes,
    "bachelier": Bachelier,
    "displaced": Displaced,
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


@dataclass(frozen=True)
class Key:
    name: str
    reader: Callable[[str], Any]
    looks: str
    """What a value looks like, for help."""
    help: str

    @property
    def is_level(self) -> bool:
        return self.looks.startswith("LEVEL")

    def read(self, text: str) -> Any:
        try:
            return self.reader(text)
        except InputError as error:
            shown = text if len(text) <= 60 else text[:57] + "..."
            raise InputError(f"{self.name} is {shown!r}: {str(error).rstrip('.')}.") from None


def _choice(name: str, choices: str, help: str) -> Key:
    return Key(name, one_of(*choices.split("|")), choices, help)


def _table(*keys: Key) -> dict[str, Key]:
    return {key.name: key for key in keys}


MODEL_KEYS = _table(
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
        correlation,
        "NUMBER|FILE",
        "For several assets: one number for all pairs, rows such as '1,0.5;0.5,1', or a CSV file.",
    ),
    _choice("model", "|".join(MODELS), "Default black-scholes."),
    Key("shift", one_or_each(price), "PRICE", "Under displaced, vol applies to price plus shift."),
    Key("vol_curve", curves, "CURVE", "Implied vols to each expiry, as 6M:20%,1Y:30%."),
    Key("rate_curve", curves, "CURVE", "Zero rates to each expiry."),
    Key("dividend_curve", curves, "CURVE", "Dividend yields to each expiry."),
)

CONTRACT_KEYS = _table(
    _choice("knock", "in|out", "Whether a hit starts the contract or ends it."),
    _choice("option", "call|put", "The kind of option."),
    Key("strike", level, "LEVEL", "A price, or a percentage of initial."),
    Key(
        "lower",
        one_or_each(level),
        "LEVEL",
        "Hit at or below this: 90, 70% of initial, or none; or one for each asset.",
    ),
    Key("upper", one_or_each(level), "LEVEL", "Hit at or above this."),
    Key("maturity", time, "TIME", "In years: 0.5, 1/12, 1Y, 6M, 2W or 30D. Default: the last of times."),
    Key(
        "dates",
        count,
        "COUNT",
        "This many even dates, ending at maturity. With no dates, monitoring is continuous.",
    ),
    Key("times", listed(time), "TIMES", "The monitoring times themselves, as 3M,6M,1Y."),
    Key("lower_by_date", listed(level), "LEVELS", "One lower level for each date; none skips a date."),
    Key("upper_by_date", listed(level), "LEVELS", "One upper level for each date."),
    _choice(
        "monitoring",
        "discrete|continuous",
        "Continuous watches between the dates too; they then mark periods.",
    ),
    Key("terminal", level, "LEVEL", "The known price at maturity."),
    Key("touched", switch, "", "The barrier was hit before today."),
    Key("levels", listed(level), "LEVELS", "One level for each time."),
    Key("sides", listed(one_of("above", "below")), "SIDES", "above or below, for each time."),
    Key("extreme", level, "LEVEL", "The minimum or maximum so far. Default: spot."),
    _choice(
        "pays", "difference|cash|asset", "What is paid. Default: difference for an option, otherwise cash."
    ),
    Key("cash", number, "AMOUNT", "The cash amount. Default 1."),
    _choice("pay_at", "maturity|hit", "When a one-touch pays. Default maturity."),
    Key("rebate", number, "AMOUNT", "Paid if knocked out, or if never knocked in."),
    _choice("rebate_at", "hit|maturity", "When a knock-out pays its rebate. Default hit."),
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
    Key("notional", number, "AMOUNT", "Multiplies a payoff on performances. Default 100."),
    Key("initial", one_or_each(price), "PRICE", "What percentage levels refer to. Default: spot."),
    _choice(
        "levels_in", "price|performance", "How plain numbers are read in levels and strikes. Default price."
    ),
)

METHOD_KEYS = _table(
    _choice("method", "|".join(METHODS), "Default auto: exact where that exists."),
    _choice("backend", "auto|cuda|cpu", "Where to simulate. cuda never falls back. Default auto."),
    Key("paths", count, "COUNT", "How many paths, as 5e6. Default 1e6."),
    Key("tolerance", number, "NUMBER", "Simulate until the standard error is below this."),
    Key("seed", count, "COUNT", "Default 0."),
    _choice("precision", "float32|float64", "Of the simulated paths. Default float32."),
    _choice("correction", "bridge|bgk|none", "How simulation meets a continuous barrier. Default bridge."),
    Key("steps", count, "COUNT", "Time steps for a continuous barrier. Default: enough to hide the bias."),
    _choice("scheme", "|".join(SCHEMES), "For pde. Default adi."),
    Key("nodes", count, "COUNT", "For pde: the nodes for each asset."),
    Key("threads", count, "COUNT", "CPU threads. Default: all cores. The digits do not depend on it."),
)

KEYS = MODEL_KEYS | CONTRACT_KEYS | METHOD_KEYS
