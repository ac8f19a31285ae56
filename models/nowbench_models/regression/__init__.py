"""Penalised likelihood with a Laplace approximation, for the regression and Bayesian models.

A model states a likelihood and penalties (normal priors) on one vector of coefficients:

    likelihood = likelihoods.binomial(design, reported, at_risk)
    fit = laplace.fit(likelihood, start, [terms.differences(spline, order=2)])
    coefficients = fit.draws(1000, rng)

likelihoods      negative binomial and binomial regressions, on dense or sparse designs
terms            the columns and penalties of fixed effects, random effects and P-splines
laplace          the mode, the penalties' sds by marginal likelihood, and draws
cells            a triangle's cells as the observations of a regression
reverse_hazards  the regression that `rki` and `lmu` share
forward_hazards  reporting hazards with effects, and their derivatives
latent_curve     the model that `su` and `epinowcast` share
integration      hyperparameters integrated out on a lattice, as in INLA
precisions       the factorisations that this rests on
additive         the model that `nobbs` and `nowcaster` share
quantiles        lasso quantile regression, for `delphi_rf`
"""
