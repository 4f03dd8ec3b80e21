"""The whole analysis, from a record to the probability of the next joint extreme.

`analyse` runs the steps in order: `record` and `plan`, `margins`, `candidates`, `scoring` and
`ranking`, `event_risk`, and `evidence` and `verdict`. The `result` is shown by `sentences`,
`pictures` and `report`.
"""
