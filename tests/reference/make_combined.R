# Writes combined.json: pooling, subgroups and interaction, on the bundled NHEFS data.
# Needs jsonlite, sandwich, survey, mice, mitml and epiR. Run from the project root.
suppressMessages({ library(sandwich); library(survey); library(mice); library(mitml); library(epiR) })
tight <- glm.control(epsilon = 1e-14, maxit = 100)
schooling <- c("8th grade or less", "some high school", "high school", "some college", "college")
d <- read.csv("lcpm_py/datasets/nhefs.csv")
d$qsmk <- factor(d$qsmk, c("no", "yes"))
d$sex <- factor(d$sex, c("male", "female"))
d$education <- factor(d$education, schooling)
d$psu <- (seq_len(nrow(d)) - 1) %% 30
d$w <- 1 + (seq_len(nrow(d)) - 1) %% 4

# Stand-ins for imputations: every fourth row takes age and education from another row.
imputed <- function(k) {
  i <- seq(2, nrow(d) - 1, 4)
  d[i + 1, c("age", "education")] <- d[(i + 17 * k) %% nrow(d) + 1, c("age", "education")]
  d
}
robust <- function(formula, data) {
  fit <- glm(formula, poisson, data, control = tight)
  list(b = coef(fit), v = sandwich(fit))
}
surveyed <- function(formula, data) {
  fit <- svyglm(formula, svydesign(~psu, weights = ~w, data = data), family = quasipoisson(), control = tight)
  list(b = coef(fit), v = vcov(fit))
}
scalar <- function(q, u, df = Inf) {
  p <- pool.scalar(q, u, n = df + 1, k = 1)
  list(estimate = p$qbar, se = sqrt(p$t), df = p$df, fmi = p$fmi)
}
d1 <- function(fits, which, df = NULL) {
  q <- sapply(fits, function(f) f$b[which])
  u <- simplify2array(lapply(fits, function(f) f$v[which, which]))
  rownames(q) <- letters[seq_along(which)]
  dimnames(u) <- list(rownames(q), rownames(q), NULL)
  test <- testConstraints(qhat = q, uhat = u, constraints = rownames(q), df.com = df)$test
  list(f = test[1], df_denominator = test[3], pvalue = test[4])
}
pooled <- function(fitter, m, df = Inf) {
  fits <- lapply(seq_len(m), function(k) fitter(death ~ qsmk + age + education, imputed(k)))
  list(
    parameters = lapply(1:7, function(j)
      scalar(sapply(fits, function(f) f$b[j]), sapply(fits, function(f) f$v[j, j]), df)),
    # An F test of 4 restrictions from a design with 29 df has 26 in its denominator.
    education = d1(fits, 4:7, if (is.finite(df)) df - 3)
  )
}
wald <- function(f, which) {
  pchisq(drop(f$b[which] %*% solve(f$v[which, which], f$b[which])), length(which), lower.tail = FALSE)
}

by_education <- function(data) robust(death ~ age + education + education:qsmk, data)
within <- by_education(d)
pooled_within <- lapply(1:5, function(k) by_education(imputed(k)))
crossed <- function(data) robust(death ~ age + education * qsmk, data)

d$quit <- as.numeric(d$qsmk == "yes")
d$male <- as.numeric(d$sex == "male")
binomial_fit <- glm(death ~ quit * male, binomial("log"), d, start = c(-2, 0, 0, 0), control = tight)
measures <- epi.interaction(binomial_fit, coef = 2:4, param = "product")

# Standardised log risk ratio, by the delta method with the covariates fixed.
standardised <- function(data) {
  f <- glm(death ~ qsmk + age, binomial, data, control = tight)
  log_ratio <- function(b) diff(log(sapply(0:1, function(q) mean(plogis(b[1] + b[2] * q + b[3] * data$age)))))
  g <- numDeriv::grad(log_ratio, coef(f))
  c(log_ratio(coef(f)), g %*% vcov(f) %*% g)
}
effects <- sapply(1:5, function(k) standardised(imputed(k)))

packages <- c("sandwich", "survey", "mice", "mitml", "epiR")
jsonlite::write_json(list(
  versions = c(R = R.version.string, lapply(setNames(nm = packages), function(p) format(packageVersion(p)))),
  pooled = list(five = pooled(robust, 5), two = pooled(robust, 2), survey = pooled(surveyed, 5, 29)),
  subgroups = list(
    estimate = unname(within$b[7:11]), se = unname(sqrt(diag(within$v))[7:11]),
    p_interaction = wald(crossed(d), 8:11)),
  pooled_subgroups = list(
    lines = lapply(7:11, function(j)
      scalar(sapply(pooled_within, function(f) f$b[j]), sapply(pooled_within, function(f) f$v[j, j]))),
    p_interaction = d1(lapply(1:5, function(k) crossed(imputed(k))), 8:11)$pvalue),
  interaction = lapply(measures, function(m) unname(unlist(m))),
  pooled_risk_ratio = scalar(effects[1, ], effects[2, ])
), "tests/reference/combined.json", digits = 13, auto_unbox = TRUE, pretty = TRUE)
