"""This package solves the backward equation for one asset, under any model that supplies one.

A claim is a few states, such as "not yet hit", each with a value at every node. On the claim's dates,
`events` pays some of each state and moves some to others. In between, `grid` steps the values back in time
with the model's own operators, which are in `gpu_barrier.models.pde`. The nodes are prices and, under Heston,
variances.

All of that is linear, so its transpose carries probabilities forward, which gives every report by date in one
more pass. `problems` poses each form of claim, and reads the answers.
"""
