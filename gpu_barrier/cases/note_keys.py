"""This module defines the keys of a note, in the groups under which its help lists them."""

from gpu_barrier.cases.key import Key, choice, table
from gpu_barrier.cases.values import (
    any_dates,
    call_level,
    count,
    figure,
    knock_in_dates,
    level,
    listed,
    number,
    one_or_each,
    switch,
    time_or_day,
)

NOTE_GROUPS = {
    "Calls": table(
        Key(
            "call_level",
            one_or_each(call_level),
            "LEVEL",
            "The note repays and ends if its performance is at or above this level on an observation date. "
            "Write issuer if the issuer decides when to call.",
        ),
        Key(
            "call_by_date",
            listed(call_level),
            "LEVELS",
            "List a call level for each date, or none for no call.",
        ),
        Key(
            "call_dates",
            any_dates,
            "DATES",
            "Allow calls only on these observation dates: a count, a rule or a list.",
        ),
        Key("first_call", time_or_day, "TIME", "No call happens before this time."),
        Key(
            "premium_by_date",
            listed(figure),
            "RATES",
            "List the share of the notional that a call on each date pays as a premium.",
        ),
        Key(
            "lizard_by_date",
            listed(level),
            "LEVELS",
            "List a level for each date. A snowball also ends on that date (a lizard exit) if its "
            "performance has been above the level on every knock-in date so far.",
        ),
        Key("lizard_coupon", number, "RATE", "A lizard exit pays this rate in place of the coupon."),
    ),
    "Coupons": table(
        Key("coupon", number, "RATE", "Give the coupon as a yearly rate, unless coupon_per is period."),
        Key("coupon_by_date", listed(figure), "RATES", "List a coupon for each date."),
        choice(
            "coupon_per",
            "year|period",
            "Choose whether coupons are quoted per year (the default) or per period.",
        ),
        Key(
            "coupon_level",
            one_or_each(level),
            "LEVEL",
            "Make the note a Phoenix, which pays a coupon on each date when its performance is at or above "
            "this level. At 0% every date pays. A note with no coupon level is a snowball.",
        ),
        Key(
            "coupon_level_by_date",
            listed(level),
            "LEVELS",
            "List a coupon level for each date, or none for no coupon.",
        ),
        Key("memory", switch, "", "With each coupon, a Phoenix also pays those that it missed."),
        Key(
            "final_coupon",
            switch,
            "",
            "A snowball that is neither called nor knocked in pays its coupon at maturity. Default: on.",
        ),
        Key(
            "final_premium",
            number,
            "RATE",
            "A note that is neither called nor knocked in also pays this share of the notional.",
        ),
    ),
    "Downside": table(
        Key(
            "knock_in_level",
            one_or_each(level),
            "LEVEL",
            "The note knocks in if its performance is at or below this level.",
        ),
        Key(
            "knock_in_by_date",
            listed(level),
            "LEVELS",
            "List a knock-in level for the period that ends on each date.",
        ),
        Key(
            "knock_in_dates",
            knock_in_dates,
            "DATES",
            "Say when the knock-in level is monitored: a count of dates, a list, a rule, continuous, or "
            "maturity (the default).",
        ),
        Key("strict_knock_in", switch, "", "Only a fixing strictly below the level knocks in."),
        Key(
            "loss_gearing",
            number,
            "NUMBER",
            "A note that has knocked in loses this many points for each point that it ends below strike. "
            "Write 1 for a buffer note. Default: 1 / strike.",
        ),
        Key("capital_floor", number, "RATE", "The note repays at least this share of the notional."),
    ),
    "Upside": table(
        Key("participation", number, "RATE", "The note also pays this share of any rise, however it ends."),
        Key("participation_level", level, "LEVEL", "The rise counts from this level. Default: 100%."),
        Key("participation_by_date", listed(level), "LEVELS", "List a participation level for each date."),
        Key("participation_cap", level, "LEVEL", "The rise counts only up to this level."),
    ),
    "Payment and a live note": table(
        Key(
            "payment_dates", listed(time_or_day), "TIMES", "List the date on which each observation is paid."
        ),
        Key(
            "start",
            time_or_day,
            "TIME",
            "Say when a live note began to accrue, as a past date or a negative time.",
        ),
        Key("coupons_owed", count, "COUNT", "A live note with memory still owes this many past coupons."),
        Key(
            "lowest_so_far",
            level,
            "LEVEL",
            "Give the lowest performance on past knock-in dates, which a lizard exit depends on.",
        ),
        Key("amount_due", number, "AMOUNT", "Give the amount that is already fixed but not yet paid."),
    ),
}
NOTE_KEYS = {name: key for group in NOTE_GROUPS.values() for name, key in group.items()}
LATER_NOTE_KEYS = NOTE_KEYS.keys() - {
    *("call_level", "call_by_date", "coupon", "coupon_level", "memory", "final_coupon"),
    *("knock_in_level", "knock_in_dates", "start", "coupons_owed"),
}
"""The keys of a note that are newer than the first release: see `keys.LATER_KEYS`."""
