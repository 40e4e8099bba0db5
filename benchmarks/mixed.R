# What an R user would run for the two answers, as a peer for time. Usage: Rscript mixed.R STUDY.csv OUTCOME
# mgcv's location-scale model gives the population's interval, and nlme's mixed model the one given history.
suppressPackageStartupMessages({
  library(mgcv)
  library(nlme)
})
given <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(given[1])
rows$y <- rows[[given[2]]]
rows <- rows[!is.na(rows$y), ]
study <- rows[rows$id %% 2 == 0, ]
new <- rows[rows$id %% 2 == 1, ]
numbers <- intersect(c("since", "age"), names(rows))
terms <- c("g", paste0("s(", numbers, ", k = 4)"))
population <- gam(list(reformulate(terms, "y"), reformulate(terms)), family = gaulss(), data = study)
centres <- predict(population, new, type = "response")
own <- lme(reformulate(c("g", numbers), "y"), random = ~ since | id, data = study, control = list(opt = "optim"))
means <- predict(own, new, level = 0)
saveRDS(list(population, own), tempfile())
