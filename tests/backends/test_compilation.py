"""NVRTC compiles the kernels with the real cuRAND header, for every GPU generation, within their budgets."""

import itertools

import pytest

from gpu_barrier.backends.cuda.source import Variant
from scripts.kernel_report import ARCHITECTURES, VARIANTS, costs

pytestmark = pytest.mark.emulated


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_nothing_spills_on_any_architecture(architecture):
    found = dict(zip(VARIANTS, costs(list(VARIANTS.values()), architecture), strict=True))
    assert [name for name, cost in found.items() if cost.spilled_bytes] == []
    assert [name for name, cost in found.items() if cost.stack_bytes and VARIANTS[name].assets <= 10] == []
    if architecture == "sm_89":
        assert 15 < found["first hits"].instructions <= 30


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_every_one_asset_variant_compiles_without_spills(precision):
    sides = [{"lower": lower, "upper": upper} for lower, upper in itertools.product((False, True), repeat=2)]
    extremes = [{}, {"extremes": True}, {"extremes": True, "between_steps": True}]
    sums = [{}, {"at_hit": True, "when_inside": True}]
    variants = [
        Variant("draws", precision),
        *(Variant("pinned_hits", precision, cell_rows=rows) for rows in (1, 7, 16)),
    ]
    variants += [Variant("first_hits", precision, **side) for side in sides]
    variants += [
        Variant("observe", precision, bridge=bridge, **side, **extreme, **total)
        for side, bridge, extreme, total in itertools.product(sides, (False, True), extremes, sums)
        if any(side.values()) or not bridge
    ]
    assert [
        variant
        for variant, cost in zip(variants, costs(variants, "sm_89"), strict=True)
        if cost.spilled_bytes
    ] == []
