"""Monte Carlo simulation, on any backend, runs in four stages.

1. `planning` chooses the time steps, any importance sampling and any exercise policy, and returns a `Plan`.
2. `preparing` turns a plan into `Work`: a path program and its tables of numbers.
3. `launching` runs any number of such works on their paths, and returns the `Moments` of their reports.
4. `gathering` turns a plan and its moments into a `Result`.

`engine` runs the stages for one trade, and a sweep runs them for many at a time.
"""
