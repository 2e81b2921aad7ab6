"""These assertions compare a result's risks with right answers, and refuse a tolerance too wide to fail."""

import numpy as np

GREEKS = ("delta", "gamma", "vega", "rho", "theta")


def numbers(result, field):
    """Return a field of a result as an array, whether it holds a number, a tuple or a mapping."""
    value = getattr(result, field)
    return np.array(list(value.values()) if isinstance(value, dict) else value)


def assert_clear_of_zero(right, allowed, name=None):
    """Assert that a tolerance is under half of the right answer, so that a zero or a wrong sign would fail.

    For an array, every tolerance must be under half of the largest right entry, since others may be zero.
    """
    assert np.max(allowed) < np.max(np.abs(right)) / 2, (name, right, allowed)


def assert_agree(found, right, names, errors=5, noisy=()):
    """Assert that two results agree on the named risks, within a tolerance that stands clear of zero.

    The tolerance is `errors` times the error of `found`, plus the error of `right`, which is a bound. The
    risks in `noisy` are compared too, but their tolerance may be wide.
    """
    for name in names:
        one, other = numbers(found, name), numbers(right, name)
        allowed = errors * numbers(found, f"{name}_error") + numbers(right, f"{name}_error")
        assert (np.abs(one - other) <= allowed).all(), (name, one, other, allowed)
        if name not in noisy:
            assert_clear_of_zero(other, allowed, name)
