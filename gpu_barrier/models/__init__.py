"""The models say how prices move. Each supplies its own simulation step and its own pricing equation."""
