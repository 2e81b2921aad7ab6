"""The keys of a note, in the groups under which its help lists them."""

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
            "At or above it on an observation date, the note repays and ends. Or issuer, for the issuer's "
            "call.",
        ),
        Key("call_by_date", listed(call_level), "LEVELS", "One for each date; none is a lock-out."),
        Key("call_dates", any_dates, "DATES", "Calls happen only on these of the dates: a rule or a list."),
        Key("first_call", time_or_day, "TIME", "No call happens before this."),
        Key(
            "premium_by_date",
            listed(figure),
            "RATES",
            "The share of the notional that a call on each date adds.",
        ),
        Key(
            "lizard_by_date",
            listed(level),
            "LEVELS",
            "A snowball also ends if it has stayed above this on every knock-in date.",
        ),
        Key("lizard_coupon", number, "RATE", "What such an exit pays in place of the coupon."),
    ),
    "Coupons": table(
        Key("coupon", number, "RATE", "A yearly rate, unless coupon_per is period."),
        Key("coupon_by_date", listed(figure), "RATES", "One coupon for each date."),
        choice("coupon_per", "year|period", "What a coupon's figure is for. Default year."),
        Key(
            "coupon_level",
            one_or_each(level),
            "LEVEL",
            "Makes a Phoenix: each date at or above it pays the coupon. At 0% every date does.",
        ),
        Key("coupon_level_by_date", listed(level), "LEVELS", "One for each date; none pays no coupon."),
        Key("memory", switch, "", "A Phoenix also pays the coupons that it missed."),
        Key(
            "final_coupon",
            switch,
            "",
            "A snowball that is neither called nor knocked in pays its coupon. Default on.",
        ),
        Key("final_premium", number, "RATE", "The share of the notional that such a note adds."),
    ),
    "Downside": table(
        Key("knock_in_level", one_or_each(level), "LEVEL", "At or below it the note knocks in."),
        Key("knock_in_by_date", listed(level), "LEVELS", "One for the period that ends on each date."),
        Key(
            "knock_in_dates",
            knock_in_dates,
            "DATES",
            "A count, a list, a rule, continuous, or maturity (default).",
        ),
        Key("strict_knock_in", switch, "", "Only a fixing strictly below the level knocks in."),
        Key(
            "loss_gearing",
            number,
            "NUMBER",
            "The loss for each point below strike. Default 1 / strike; 1 is a buffer.",
        ),
        Key("capital_floor", number, "RATE", "The least share of the notional that is repaid."),
    ),
    "Upside": table(
        Key("participation", number, "RATE", "The share of a rise that the note pays, however it ends."),
        Key("participation_level", level, "LEVEL", "From which the rise counts. Default 100%."),
        Key("participation_by_date", listed(level), "LEVELS", "One such level for each date."),
        Key("participation_cap", level, "LEVEL", "Up to which the rise counts."),
    ),
    "Payment and a live note": table(
        Key("payment_dates", listed(time_or_day), "TIMES", "When each observation is paid."),
        Key(
            "start", time_or_day, "TIME", "When a live note began to accrue: a past date, or a negative time."
        ),
        Key("coupons_owed", count, "COUNT", "How many past coupons its memory still owes."),
        Key(
            "lowest_so_far",
            level,
            "LEVEL",
            "Its lowest performance on the knock-in dates, for a lizard exit.",
        ),
        Key("amount_due", number, "AMOUNT", "What is fixed but not yet paid."),
    ),
}
NOTE_KEYS = {name: key for group in NOTE_GROUPS.values() for name, key in group.items()}
LATER_NOTE_KEYS = NOTE_KEYS.keys() - {
    *("call_level", "call_by_date", "coupon", "coupon_level", "memory", "final_coupon"),
    *("knock_in_level", "knock_in_dates", "start", "coupons_owed"),
}
