"""An engine turns a claim (one part of a trade: a schedule of levels and a rule) and a model into a Result.

An engine that cannot honour a term raises UnsupportedError, whose message follows the method's name.
"""
