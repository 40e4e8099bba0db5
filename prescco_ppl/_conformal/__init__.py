"""Split conformal, full conformal and jackknife+ prediction under a right-censored covariate."""
