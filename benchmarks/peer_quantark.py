"""This script prices the reference call by quantark's quadrature, and prints its value and median seconds."""

import json
import statistics
import timeit
from datetime import datetime

from quantark.asset.equity.engine.quad import BarrierQuadEngine
from quantark.asset.equity.param import QuadParams
from quantark.asset.equity.product.option import BarrierOption
from quantark.param import ContinuousDividendYield, FlatRateCurve, FlatVolSurface, SpotQuote
from quantark.priceenv import PricingEnvironment
from quantark.util.enum import BarrierType, ObservationType, OptionType


def price() -> float:
    market = PricingEnvironment(
        FlatRateCurve(0.1),
        datetime(2027, 1, 4),
        SpotQuote(100.0),
        FlatVolSurface(0.3),
        ContinuousDividendYield(0.0),
    )
    dates = [0.2 * date / 50 for date in range(1, 51)]
    option = BarrierOption(
        100.0,
        OptionType.CALL,
        95.0,
        BarrierType.DOWN_OUT,
        0.2,
        observation_type=ObservationType.DISCRETE,
        observation_dates=dates,
    )
    return float(BarrierQuadEngine(QuadParams(grid_points=16_001)).price(option, market))


if __name__ == "__main__":
    print(json.dumps([price(), statistics.median(timeit.repeat(price, number=1, repeat=3))]))
