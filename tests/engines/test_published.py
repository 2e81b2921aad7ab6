"""These tests reproduce figures from books and papers, each to its last printed digit."""

import pytest

from tests.helpers import answer

BGK = "price barrier --knock out --option call --spot 100 --strike 100 --rate 0.1 --vol 0.3 --maturity 0.2"
FUSAI = "price barrier --knock out --option call --spot 100 --strike 100 --rate 0.1 --vol 0.2 --maturity 0.5"
SINGLE = "price barrier --spot 100 --rate 0.08 --dividend 0.04 --maturity 0.5 --rebate 3"
DOUBLE = "price barrier --spot 100 --strike 100 --rate 0.1"
DIGITAL = "--vol 0.2 --rate 0.1 --maturity 0.5"
NO_TOUCH = "price touch --knock out --cash 10 --spot 100 --rate 0.05 --dividend 0.02 --maturity 0.25"
LOOKBACK = "price lookback --spot 100 --rate 0.1"

PUBLISHED = {
    "Broadie, Glasserman and Kou (1997), Tables 2.1 and 2.2": [
        (f"{BGK} --lower 85 --dates 50", "6.322"),
        (f"{BGK} --lower 94 --dates 50", "5.288"),
        (f"{BGK} --lower 97 --dates 25", "4.116"),
        (f"{BGK} --lower 99 --dates 5", "4.489"),
        (f"{BGK} --lower 86 --dates 50 --method bgk", "6.306"),
        (f"{BGK} --lower 97 --dates 50 --method bgk", "3.836"),
        (f"{BGK} --lower 98 --dates 50 --method bgk", "3.121"),
    ],
    "Fusai, Abrahams and Sgarra (2006)": [
        (f"{FUSAI} --lower 95 --dates 25", "6.63156"),
        (f"{FUSAI} --lower 99.5 --dates 25", "3.35558"),
    ],
    "Haug (1998), page 72": [
        (f"{SINGLE} --knock out --option call --strike 90 --vol 0.25 --lower 95", "9.0246"),
        (f"{SINGLE} --knock out --option call --strike 110 --vol 0.25 --upper 105", "2.3453"),
        (f"{SINGLE} --knock out --option put --strike 110 --vol 0.25 --lower 100", "3.0000"),
        (f"{SINGLE} --knock in --option call --strike 90 --vol 0.3 --lower 100", "14.8816"),
        (f"{SINGLE} --knock in --option put --strike 100 --vol 0.25 --upper 105", "3.3721"),
        (f"{SINGLE} --knock in --option put --strike 90 --vol 0.3 --lower 95", "3.8769"),
    ],
    "El Babsiri and Noel (1998)": [
        (
            f"{DOUBLE} --rate 0.05 --dividend 0.02 --knock in --option call --vol 0.2 --maturity 1 --lower "
            "90",
            "1.64005",
        ),
    ],
    "Haug (2007), pages 156 and after": [
        (f"{DOUBLE} --knock out --option call --vol 0.35 --maturity 0.25 --lower 50 --upper 150", "7.0373"),
        (f"{DOUBLE} --knock out --option call --vol 0.15 --maturity 0.25 --lower 90 --upper 110", "1.2055"),
        (f"{DOUBLE} --knock out --option put --vol 0.25 --maturity 0.5 --lower 70 --upper 130", "3.8944"),
        (f"{DOUBLE} --knock in --option call --vol 0.25 --maturity 0.25 --lower 80 --upper 120", "3.6158"),
    ],
    "Haug (2007), pages 180 and 181": [
        (
            f"price barrier {DIGITAL} --knock in --option call --strike 102 --pays cash --cash 15 --spot "
            "105 --lower 100",
            "4.9289",
        ),
        (
            f"price barrier {DIGITAL} --knock in --option put --strike 102 --pays asset --spot 95 --upper "
            "100",
            "33.1723",
        ),
        (f"{NO_TOUCH} --vol 0.1 --lower 80 --upper 120", "9.8716"),
        (f"{NO_TOUCH} --vol 0.5 --lower 90 --upper 110", "0.0059"),
    ],
    "Haug (1998), page 95": [
        (f"price touch {DIGITAL} --knock in --cash 15 --pay-at hit --spot 95 --upper 100", "11.6553"),
        (f"price touch {DIGITAL} --knock in --pays asset --pay-at hit --spot 105 --lower 100", "64.8426"),
        (f"price touch {DIGITAL} --knock out --pays asset --spot 105 --lower 100", "40.1574"),
    ],
    "Haug (1998), pages 61 to 64": [
        (
            f"{LOOKBACK} --option call --spot 120 --vol 0.3 --dividend 0.06 --maturity 0.5 --extreme 100",
            "25.3533",
        ),
        (f"{LOOKBACK} --option call --vol 0.2 --maturity 1 --strike 95", "26.0731"),
        (f"{LOOKBACK} --option put --vol 0.3 --maturity 1 --strike 100", "16.3889"),
    ],
    "Broadie, Glasserman and Kou (1999), pages 70 to 74": [
        (f"{LOOKBACK} --option put --vol 0.3 --maturity 0.5 --extreme 120", "21.0645"),
        (f"{LOOKBACK} --option call --vol 0.3 --rate 0.05 --maturity 1", "23.7884"),
    ],
}


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [pytest.param(*case, id=f"{source}: {case[1]}") for source, cases in PUBLISHED.items() for case in cases],
)
def test_prices(arguments, printed):
    # Some sources round and some cut, so a figure is good to one unit of its last digit.
    assert answer(arguments)["value"] == pytest.approx(
        float(printed), abs=10.0 ** -len(printed.split(".")[1])
    )


def test_autocall_probabilities_of_deng_mallett_and_mccann_2011_table_1():
    printed = [0.3767, 0.1435, 0.0781, 0.0506, 0.0361, 0.0275, 0.0218, 0.0178, 0.0149, 0.0127, 0.0110, 0.0096]
    found = answer("passage --spot 100 --upper 102 --vol 0.2 --drift 4% --maturity 1 --dates 12")
    assert found["by_date"] == pytest.approx(printed, abs=1e-4)
