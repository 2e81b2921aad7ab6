"""The second stage of a simulation turns a trade and a model into work that a backend can run."""
