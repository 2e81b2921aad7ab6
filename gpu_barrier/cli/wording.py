"""This module tailors a flag's help to one kind of case, where the general wording would mislead."""

from dataclasses import replace

from gpu_barrier.answers import solving
from gpu_barrier.cases.key import Key
from gpu_barrier.cases.kinds import Kind

DATES_HELP = "A number of evenly spaced dates that end at maturity, a rule such as monthly, or ISO dates."
OWN_HELP = {
    "binary": {"dates": DATES_HELP},
    "first-exercise": {
        "upper": "The trigger: the option is exercised once the price is at or above this level.",
        "upper_by_date": "One trigger level for each date. Write none to skip a date.",
    },
    "lookback": {"strike": "A price, or a percentage of initial. Leave it out for a floating strike."},
    "range": {"lower": "The lower end of the range.", "upper": "The upper end of the range."},
    "average": {"dates": DATES_HELP, "weights": "The weight of each date in the average. Default: equal."},
    "note": {
        "dates": f"The observation dates. {DATES_HELP}",
        "strike": "The level below which a note that has knocked in makes a loss. Default 100%.",
        "touched": "The note knocked in before today.",
        "basket": "How the performance is read from several assets: worst (the default), best, arithmetic, "
        "harmonic, geometric or norm:P.",
    },
}
REFUSED = {"first-exercise": ("lower", "lower_by_date"), "range": ("touched",)}
"""The keys that a kind inherits from `Barrier` but refuses."""
FOR_SEVERAL_ASSETS = ("correlation", "asset_names")

DRAWS = {
    "hit": "the survival density of two assets",
    "passage": "the distribution of the first hit",
    "note": "the note's outcomes by date and its payoff at maturity",
}


def for_kind(key: Key, kind: Kind) -> Key:
    """Return the key with its help worded for this kind of case."""
    if key.name == "solve":
        names = ", ".join(name for name in solving.KEYS if name in kind.keys and not is_hidden(name, kind))
        return replace(key, help=f"Solve for one of these keys, so that the answer equals target: {names}.")
    if key.name == "pays" and kind.name != "barrier":
        return replace(
            key, looks="cash|asset", help="Whether the contract pays cash or the asset. Default cash."
        )
    return replace(key, help=OWN_HELP.get(kind.name, {}).get(key.name, key.help))


def is_hidden(name: str, kind: Kind) -> bool:
    """Return whether the kind's help omits this flag. It is still parsed, to be refused with a reason."""
    return name in REFUSED.get(kind.name, ()) or (
        name in FOR_SEVERAL_ASSETS and bool(kind.contract._for_one_asset)
    )


def plot_help(kind: Kind | None) -> str:
    others = DRAWS.get(kind.name) if kind else "a note, a passage, or a hit on two assets"
    return (
        f"Draw {others} to a .png, .pdf or .svg file. With --sensitivities and a vol surface or curve, draw "
        "the vega instead."
        if others
        else "With --sensitivities, draw the vega of a vol surface or curve to a .png, .pdf or .svg file."
    )
