"""Contracts as users state them: frozen dataclasses, checked when built, that know no engine."""
