"""Help that fits one kind of case, where the words for all kinds would mislead."""

from dataclasses import replace

from gpu_barrier.answers import solving
from gpu_barrier.cases.key import Key
from gpu_barrier.cases.kinds import Kind

WHEN = "A count of even dates ending at maturity, a rule such as monthly, or ISO dates."
OWN_HELP = {
    "binary": {"dates": WHEN},
    "first-exercise": {
        "upper": "The trigger.",
        "upper_by_date": "One trigger for each date; none skips a date.",
    },
    "lookback": {"strike": "A price, or a percentage of initial. With none, the strike floats."},
    "range": {"lower": "The range lies above this.", "upper": "And below this."},
    "average": {"dates": WHEN, "weights": "Of the average, by date. Default: equal."},
    "note": {
        "dates": f"The observations. {WHEN}",
        "strike": "Below which a loss counts. Default 100%.",
        "touched": "It knocked in before today.",
    },
}
REFUSED = {"first-exercise": ("lower", "lower_by_date"), "range": ("touched",)}
FOR_SEVERAL_ASSETS = ("correlation", "asset_names")

DRAWS = {
    "hit": "the survival density of two assets",
    "passage": "the first hits",
    "note": "its dates and its payoff",
}


def fitted(key: Key, kind: Kind) -> Key:
    if key.name == "solve":
        names = ", ".join(name for name in solving.KEYS if name in kind.keys and not is_idle(name, kind))
        return replace(key, help=f"Find the value of this key at which the answer is target: {names}.")
    if key.name == "pays" and kind.name != "barrier":
        return replace(key, looks="cash|asset", help="What is paid. Default cash.")
    return replace(key, help=OWN_HELP.get(kind.name, {}).get(key.name, key.help))


def is_idle(name: str, kind: Kind) -> bool:
    """Such a flag is taken, so that it can be refused with a reason, but is not listed."""
    return name in REFUSED.get(kind.name, ()) or (
        name in FOR_SEVERAL_ASSETS and bool(kind.contract._for_one_asset)
    )


def plot_help(kind: Kind | None) -> str:
    others = DRAWS.get(kind.name) if kind else "a note, a passage, or a hit on two assets"
    return (
        f"Draw {others}; or with sensitivities, the vega." if others else "With sensitivities, draw the vega."
    )
