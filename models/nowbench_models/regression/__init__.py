"""Penalised likelihood with a Laplace approximation, for the regression and Bayesian models.

A model states a likelihood and penalties (normal priors) on one vector of coefficients:

    likelihood = likelihoods.binomial(design, reported, at_risk)
    fit = laplace.fit(likelihood, start, [penalties.differences(spline, order=2)])
    coefficients = fit.draws(1000, rng)
    ...
    return predictive.nowcast(vintage, task, added, [fit])

likelihoods  Poisson, negative binomial and binomial regressions, on dense or sparse designs.
             Any function from coefficients to `Derivatives` is a likelihood too.
penalties    random effects, random walks and P-spline penalties, with a fixed or estimated sd
laplace      the mode, the penalties' sds by marginal likelihood, and draws
hazards      from logit hazards to delay probabilities
predictive   from predictive draws to a `Nowcast` that says whether its fits converged
"""
