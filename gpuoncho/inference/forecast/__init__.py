"""Fits real places to their records, by weighting simulated villages. docs/science/model.md has the method.

`inputs` reads the records, and `programmes` turns a history into a scenario. `prior` sorts all villages that might be
into cells, and `draws` picks villages from those. `simulator` runs them, from the baselines that `biologies` holds.
`district_fit` weighs them by `likelihood`, and `projection` sums them up.
"""
