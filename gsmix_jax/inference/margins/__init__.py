"""Fitting margins by maximum likelihood, at all sites at once.

A site's likelihood depends only on its predictors: its few parameters, on the scales of their
links. So one small compiled kernel serves every way in which they vary over the sites, and Newton's
method can be afforded. Shapes are written with n rows, m sites and k fitted fields.

`fitting.fit_margins` takes these modules in order:

- `signs` negates the values for a fit of the lower tail, and gives the results their sign back.
- `selection` completes the margin, and leaves out sites with too few values.
- `layout` defines the coordinates of the optimisation, and their bounds.
- `setup` holds the values, the derivatives of their log-likelihood, and the starts.
- `newton` maximises the likelihood under a given penalty.
- `smoothing` chooses the penalties of splines and of shrunk parameters.
- `assessment` finds the influence function, the bounds that were reached, and the warnings.
- `peaks` poses the fit of a tail to the peaks of events.
- `result` is the `MarginFit`, which takes its return levels from `levels`.

A slope in time is one more field. `climate` holds the conditions under which a fit is read, and
`periods` gives return periods and probability ratios, with intervals from `ratios`.
"""
