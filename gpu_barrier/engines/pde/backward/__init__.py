"""The backward equation for one asset, under any model: in the price, and under Heston in the variance too.

A claim is a few states, such as "not yet hit", each with a value at every node. On the claim's dates `events`
pays some of each state and moves some to others. In between, `equations` steps the values back in time.
All of that is linear, so its transpose carries probabilities forward, which gives every report by date in one
more pass.
"""
