"""The sections of scripts/benchmark. Every speed is a ratio to a peer that ran in the same minute."""
