# A gamlss user's own choice of model, as a peer for time. Usage: Rscript gamlss.R TRAIN.csv NEW.csv
# Both files hold time, event and numeric covariates, and TRAIN also y. The family is chosen first, then
# whether the mean is curved, and then whether the spread varies, each by a GAIC of 4 for a parameter.
# It prints the processor seconds of that work and of the 5th and 95th centiles, without R's start-up.
suppressPackageStartupMessages({
  library(gamlss)
  library(splines)
})
files <- commandArgs(trailingOnly = TRUE)
study <- read.csv(files[1])
new <- read.csv(files[2])
started <- proc.time()

covariates <- setdiff(names(new), c("time", "event"))
is_continuous <- vapply(study[covariates], function(column) length(unique(column)) > 12, logical(1))
terms <- list(
  flat = "1",
  linear = c("event * time", covariates),
  curved = c("event * time", ifelse(is_continuous, paste0("ns(", covariates, ", df = 3)"), covariates))
)
everyone <- rbind(study[names(new)], new)
designs <- lapply(terms, function(labels) model.matrix(reformulate(labels), everyone))
is_new <- seq_len(nrow(everyone)) > nrow(study)

fitted_as <- function(choice) {
  rows <- data.frame(y = study$y)
  rows$location <- designs[[choice$mu]][!is_new, , drop = FALSE]
  rows$spread <- designs[[choice$sigma]][!is_new, , drop = FALSE]
  choice$model <- tryCatch(
    suppressWarnings(
      gamlss(y ~ location - 1, ~ spread - 1, family = choice$family, data = rows, n.cyc = 40, trace = FALSE)
    ),
    error = function(e) NULL
  )
  choice$cost <- if (is.null(choice$model)) Inf else GAIC(choice$model, k = 4)
  choice
}

chosen <- list(family = "NO", mu = "linear", sigma = "flat", cost = Inf)
positive <- if (all(study$y > 0)) c("LOGNO", "BCCGo", "BCTo")
changes <- lapply(c("NO", "SHASHo", positive), function(family) list(family = family))
for (change in c(changes, list(list(mu = "curved"), list(sigma = "linear")))) {
  rival <- fitted_as(modifyList(chosen[c("family", "mu", "sigma")], change))
  if (isTRUE(rival$cost < chosen$cost)) chosen <- rival
}

family <- as.gamlss.family(chosen$family)
values <- sapply(chosen$model$parameters, simplify = FALSE, function(name) {
  design <- designs[[if (name %in% c("mu", "sigma")) chosen[[name]] else "flat"]][is_new, , drop = FALSE]
  slopes <- coef(chosen$model, name)
  family[[paste0(name, ".linkinv")]](as.vector(design %*% replace(slopes, is.na(slopes), 0)))
})
for (share in c(0.05, 0.95)) do.call(paste0("q", chosen$family), c(list(p = rep(share, nrow(new))), values))
cat(sum((proc.time() - started)[c("user.self", "sys.self")]), "\n")
