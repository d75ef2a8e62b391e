# Writes the CSV fixtures and R's answers on them. From the project root:
#   Rscript tests/reference/make_reference.R
# Every number leaves here under lcpm_py's names and signs; README.md gives the layout.

suppressPackageStartupMessages(library(survey))
suppressPackageStartupMessages(library(VGAM))
invisible(Sys.setlocale("LC_COLLATE", "C")) # Sort factor levels as Python does.

FOLDER <- file.path("tests", "reference")
CDFS <- list(
  logit = plogis,
  probit = pnorm,
  cloglog = function(eta) -expm1(-exp(eta)),
  loglog = function(eta) exp(-exp(-eta)),
  cauchit = pcauchy
)
MEAL_LEVELS <- c("1-25", "26-50", "51-75", "76-100")

# A model is one call of lcpm_py. Terms in `nonparallel` are among `terms` too.
MODELS <- list(
  wine = list(dataset = "wine", response = "rating", terms = c("temp", "contact")),
  soup = list(
    dataset = "soup", response = "SURENESS", terms = c("PROD", "SOUPTYPE", "GENDER"),
    weights = "count"
  ),
  housing = list(
    dataset = "housing", response = "Sat", terms = c("Infl", "Type", "Cont"),
    weights = "Freq", order = c("Low", "Medium", "High")
  )
)
SCALE_TERM <- c(wine = "temp", soup = "PROD", housing = "Cont")
NONPARALLEL_TERM <- c(wine = "contact", soup = "GENDER", housing = "Infl")
DESIGNS <- list(
  apisrs = list(weights = "pw", fpc = "fpc"),
  apistrat = list(weights = "pw", strata = "stype", fpc = "fpc"),
  apiclus1 = list(weights = "pw", psu = "dnum", fpc = "fpc")
)


# Fixtures ------------------------------------------------------------------------------------

write_fixture <- function(frame, name) {
  path <- file.path(FOLDER, paste0(name, ".csv"))
  write.csv(frame, path, row.names = FALSE, quote = FALSE, na = "")
}

school_columns <- function(schools, design) {
  derived <- with(schools, data.frame(
    mealcat = cut(meals, c(0, 25, 50, 75, 100), MEAL_LEVELS),
    avg_ed = signif(avg.ed, 6), # The source holds two decimals in single precision.
    mobility, stype, ell, meals,
    awards = as.integer(awards == "Yes"),
    met_target = as.integer(sch.wide == "Yes")
  ))
  cbind(derived, schools[setdiff(unlist(design), names(derived))])
}

write_fixtures <- function() {
  api <- new.env()
  data(api, package = "survey", envir = api)
  schools <- Map(school_columns, mget(names(DESIGNS), api), DESIGNS)
  schools$apistrat$lonely_stratum <- replace(as.character(schools$apistrat$stype), 1, "alone")
  soup <- as.data.frame(xtabs(~ SURENESS + PROD + SOUPTYPE + GENDER, ordinal::soup),
    responseName = "count"
  )
  frames <- c(schools, list(
    wine = transform(ordinal::wine[c("rating", "temp", "contact")],
      judge_shift = (as.integer(ordinal::wine$judge) - 3) / 4
    ),
    soup = soup[soup$count > 0, ],
    housing = MASS::housing,
    mtcars = mtcars[c("cyl", "vs", "hp")]
  ))
  invisible(Map(write_fixture, frames, names(frames)))
}

# Fits read the fixtures back, so that R and the tests see the same digits.
model_data <- function(model) {
  path <- file.path(FOLDER, paste0(model$dataset, ".csv"))
  frame <- read.csv(path, stringsAsFactors = TRUE, na.strings = "")
  y <- frame[[model$response]]
  frame$.level <- ordered(y, if (is.null(model$order)) sort(unique(y)) else model$order)
  frame$.weight <- if (is.null(model$weights)) 1 else frame[[model$weights]]
  frame$.offset <- if (is.null(model$offset)) 0 else frame[[model$offset]]
  frame
}


# Names and layout ----------------------------------------------------------------------------

one_sided <- function(terms) if (length(terms)) reformulate(terms)
formula_text <- function(terms) if (length(terms)) paste("~", paste(terms, collapse = " + "))
common_terms <- function(model) setdiff(model$terms, model$nonparallel)
without_nulls <- function(items) Filter(Negate(is.null), items)

column_names <- function(terms, frame) {
  unlist(lapply(terms, function(term) {
    values <- frame[[term]]
    if (is.factor(values)) sprintf("%s[T.%s]", term, levels(values)[-1]) else term
  }))
}

cut_names <- function(frame) {
  paste(head(levels(frame$.level), -1), levels(frame$.level)[-1], sep = "|")
}

per_level_names <- function(columns, labels) {
  as.vector(outer(columns, labels, function(column, label) sprintf("%s[%s]", column, label)))
}

parameter_blocks <- function(model, frame) {
  list(
    cuts = cut_names(frame),
    common = column_names(common_terms(model), frame),
    per_cut = per_level_names(
      as.character(column_names(model$nonparallel, frame)), cut_names(frame)
    ),
    scale = sprintf("scale:%s", column_names(model$scale, frame))
  )
}

estimates <- function(names, params, covariance) {
  list(
    params = as.list(setNames(params, names)),
    bse = as.list(setNames(sqrt(diag(covariance)), names))
  )
}

# R names a coefficient by term and level run together.
r_spelling <- function(names) sub("\\[T\\.([^]]*)\\]", "\\1", names)

pick_estimates <- function(names, source_names, signs, params, covariance) {
  stopifnot(setequal(source_names, names(params)))
  estimates(names, signs * params[source_names], covariance[source_names, source_names])
}

new_case <- function(id, fitter, model, ...) {
  options <- list(
    order = model$order, link = model$link, scale = formula_text(model$scale),
    nonparallel = formula_text(model$nonparallel), weights = model$weights,
    offset = model$offset, cov = model$cov
  )
  call <- list(
    id = paste(id, collapse = "-"), dataset = model$dataset, `function` = fitter,
    formula = paste(model$response, formula_text(model$terms)),
    options = without_nulls(options), design = model$design
  )
  without_nulls(c(call, ...))
}

write_cases <- function(name, packages, cases) {
  versions <- c(
    list(R = as.character(getRversion())),
    sapply(packages, function(package) packageDescription(package)$Version, simplify = FALSE)
  )
  jsonlite::write_json(
    list(versions = versions, cases = unname(cases)), file.path(FOLDER, paste0(name, ".json")),
    auto_unbox = TRUE, digits = NA, na = "null", pretty = TRUE
  )
}

# Calls `make` on each combination of the named vectors, the last one varying fastest.
for_each <- function(make, ...) {
  grid <- expand.grid(rev(list(...)), stringsAsFactors = FALSE)
  do.call(Map, c(list(f = make), grid))
}


# The cumulative-link likelihood by its definition, to judge R's own answers --------------------

cut_predictors <- function(params, model, frame) {
  blocks <- parameter_blocks(model, frame)
  columns <- function(terms) model.matrix(reformulate(c("1", terms)), frame)[, -1, drop = FALSE]
  per_cut <- matrix(params[blocks$per_cut], ncol = length(blocks$cuts))
  cuts <- matrix(params[blocks$cuts], nrow(frame), length(blocks$cuts), byrow = TRUE)
  location <- drop(columns(common_terms(model)) %*% params[blocks$common]) + frame$.offset
  spread <- exp(drop(columns(model$scale) %*% params[blocks$scale]))
  (cuts - columns(model$nonparallel) %*% per_cut - location) / spread
}

exact_loglik <- function(params, model, frame) {
  cumulative <- cbind(0, CDFS[[model$link]](cut_predictors(params, model, frame)), 1)
  below <- cbind(seq_len(nrow(frame)), as.integer(frame$.level))
  above <- cbind(below[, 1], below[, 2] + 1)
  sum(frame$.weight * log(cumulative[above] - cumulative[below]))
}

audit <- function(found, model, frame) {
  params <- unlist(found$params)
  list(
    llf_at_params = exact_loglik(params, model, frame),
    cuts_cross = any(diff(t(cut_predictors(params, model, frame))) < 0)
  )
}

# Newton steps with Richardson-extrapolated derivatives, from a start that is already close.
polish <- function(found, model, frame) {
  labels <- names(found$params)
  origin <- unlist(found$params)
  # numDeriv steps in proportion to each value, which fails near zero; so work around one.
  loglik <- function(at) exact_loglik(origin + at - 1, model, frame)
  information <- function(at) -numDeriv::hessian(loglik, at, method.args = list(d = 0.02))
  at <- rep(1, length(origin))
  start_information <- information(at)
  for (step in 1:3) {
    at <- at + solve(start_information, numDeriv::grad(loglik, at, method.args = list(d = 0.01)))
  }
  c(estimates(labels, origin + at - 1, solve(information(at))), llf = loglik(at))
}


# ordinal::clm --------------------------------------------------------------------------------

TIGHT_CLM <- ordinal::clm.control(
  gradTol = 1e-10, relTol = 1e-10, maxIter = 500, convergence = "silent"
)

fit_clm <- function(model, frame, control = TIGHT_CLM) {
  terms <- c(common_terms(model), "offset(.offset)")
  do.call(ordinal::clm, without_nulls(list(
    formula = reformulate(terms, ".level"), scale = one_sided(model$scale),
    nominal = one_sided(model$nonparallel), data = frame, weights = frame$.weight,
    link = model$link, control = control
  )))
}

# clm adds its nominal effects to the cuts, where it subtracts the common slopes.
clm_estimates <- function(fit, model, frame) {
  blocks <- parameter_blocks(model, frame)
  cuts <- length(blocks$cuts)
  thresholds <- matrix(seq_along(fit$alpha), nrow = cuts)
  position <- c(
    thresholds[, 1], length(fit$alpha) + seq_along(fit$beta), t(thresholds[, -1]),
    length(fit$alpha) + length(fit$beta) + seq_along(fit$zeta)
  )
  stopifnot(names(fit$beta) == r_spelling(blocks$common))
  signs <- rep(c(1, 1, -1, 1), lengths(blocks))
  estimates(unlist(blocks), signs * coef(fit)[position], fit$vcov[position, position])
}

clm_case <- function(id, model, control = TIGHT_CLM, extras = function(fit, frame) NULL) {
  frame <- model_data(model)
  fit <- fit_clm(model, frame, control)
  found <- clm_estimates(fit, model, frame)
  checks <- audit(found, model, frame)
  regular <- all(fit$convergence$code == 0) && !checks$cuts_cross
  # clm puts the outer cuts at -1e5 and 1e5, which only the Cauchy tails can tell from infinity.
  exact <- if (model$link == "cauchit" && regular) list(exact = polish(found, model, frame))
  new_case(id, "clm", model, found, list(
    llf = fit$logLik, max_gradient = fit$maxGradient,
    convergence_code = I(fit$convergence$code), regular = regular
  ), checks, exact, extras(fit, frame))
}

clm_grid_case <- function(dataset, link, variant) {
  model <- c(MODELS[[dataset]], link = link)
  if (variant %in% c("scale", "both")) model$scale <- SCALE_TERM[[dataset]]
  if (variant %in% c("nominal", "both")) model$nonparallel <- NONPARALLEL_TERM[[dataset]]
  clm_case(c(dataset, link, variant), model)
}

# confint() interpolates the profile by a spline. Here a slope is held fixed through the offset.
exact_profile_interval <- function(term, fit, model, frame) {
  column <- model.matrix(one_sided(term), frame)[, 2]
  others <- modifyList(model, list(terms = setdiff(model$terms, term)))
  excess <- function(slope) {
    held <- fit_clm(others, transform(frame, .offset = slope * column))
    2 * (fit$logLik - held$logLik) - qchisq(0.95, 1)
  }
  name <- r_spelling(column_names(term, frame))
  reach <- 4 * sqrt(fit$vcov[name, name])
  sapply(c(-reach, reach), function(shift) {
    uniroot(excess, sort(coef(fit)[[name]] + c(0, shift)), tol = 1e-13)$root
  })
}

wine_inference <- function(model) {
  function(fit, frame) {
    columns <- column_names(model$terms, frame)
    dropped <- drop1(fit, test = "Chisq")[model$terms, ]
    tests <- Map(list, statistic = dropped$LRT, df = dropped$Df, pvalue = dropped$`Pr(>Chi)`)
    exact <- lapply(model$terms, exact_profile_interval, fit, model, frame)
    list(
      profile_intervals = setNames(lapply(asplit(confint(fit), 1), as.vector), columns),
      exact_profile_intervals = setNames(exact, columns),
      drop1 = setNames(tests, model$terms)
    )
  }
}

clm_cases <- function() {
  wine <- c(MODELS$wine, link = "logit")
  cars <- list(
    dataset = "mtcars", response = "cyl", terms = c("vs", "hp"), scale = "vs",
    nonparallel = "hp", link = "logit"
  )
  c(
    for_each(clm_grid_case,
      dataset = names(MODELS), link = names(CDFS),
      variant = c("plain", "scale", "nominal", "both")
    ),
    list(
      clm_case("wine-logit-offset", c(wine, offset = "judge_shift")),
      clm_case("wine-logit-inference", wine, extras = wine_inference(wine)),
      clm_case("mtcars-logit-both", cars, ordinal::clm.control(convergence = "silent"))
    )
  )
}


# VGAM::cumulative ----------------------------------------------------------------------------

# VGAM has no log-log link for probabilities, but that is cloglog on P(Y > j), negated.
vgam_family <- function(model) {
  loglog <- model$link == "loglog"
  parallel <- if (is.null(model$nonparallel)) {
    TRUE
  } else {
    as.formula(paste("FALSE ~ 1 +", paste(model$nonparallel, collapse = " + ")))
  }
  link <- paste0(if (loglog) "cloglog" else model$link, "link")
  do.call(cumulative, list(link = link, parallel = parallel, reverse = loglog))
}

vgam_estimates <- function(fit, model, frame) {
  blocks <- parameter_blocks(model, frame)
  cuts <- seq_along(blocks$cuts)
  per_cut <- r_spelling(column_names(model$nonparallel, frame))
  source_names <- c(
    paste0("(Intercept):", cuts), r_spelling(blocks$common), outer(per_cut, cuts, paste, sep = ":")
  )
  signs <- rep(c(1, -1, -1, 1), lengths(blocks)) * if (model$link == "loglog") -1 else 1
  pick_estimates(unlist(blocks), source_names, signs, coef(fit), vcov(fit))
}

vgam_case <- function(dataset, link, variant) {
  model <- c(MODELS[[dataset]], link = link, cov = "expected")
  model$nonparallel <- switch(variant,
    partial = NONPARALLEL_TERM[[dataset]],
    nonparallel = model$terms
  )
  # Wine has empty cells by temperature, so only contact has finite slopes at every cut.
  if (dataset == "wine" && variant == "nonparallel") model$terms <- model$nonparallel <- "contact"
  frame <- model_data(model)
  fit <- vglm(reformulate(model$terms, ".level"), vgam_family(model), frame,
    weights = .weight, criterion = "coefficients", epsilon = 1e-11, maxit = 500,
    half.stepsizing = FALSE
  )
  found <- vgam_estimates(fit, model, frame)
  checks <- audit(found, model, frame)
  llf <- sum(frame$.weight * log(rowSums(fitted(fit) * fit@y)))
  regular <- fit@iter < fit@control$maxit && !checks$cuts_cross
  new_case(c(dataset, link, variant), "clm", model, found, llf = llf, regular = regular, checks)
}


# nnet::multinom ------------------------------------------------------------------------------

multinom_case <- function(dataset) {
  model <- MODELS[[dataset]]
  if (dataset == "wine") model$terms <- "contact" # Temperature separates the outer ratings.
  frame <- model_data(model)
  fit <- nnet::multinom(reformulate(model$terms, ".level"), frame,
    weights = .weight, Hess = TRUE, reltol = 0, abstol = 0, maxit = 5000, trace = FALSE
  )
  columns <- column_names(model$terms, frame)
  stopifnot(colnames(coef(fit))[-1] == r_spelling(columns))
  labels <- per_level_names(c("Intercept", columns), levels(frame$.level)[-1])
  found <- estimates(labels, as.vector(t(coef(fit))), vcov(fit))
  new_case(dataset, "multinomial", model, found, llf = -fit$value, regular = fit$convergence == 0)
}


# survey --------------------------------------------------------------------------------------

survey_design <- function(arguments, frame) {
  design <- svydesign(
    ids = if (is.null(arguments$psu)) ~1 else one_sided(arguments$psu),
    strata = one_sided(arguments$strata), weights = one_sided(arguments$weights),
    fpc = one_sided(arguments$fpc), data = frame
  )
  if (is.null(arguments$subpopulation)) design else design[frame[[arguments$subpopulation]] == 1, ]
}

degrees_of_freedom <- function(fit, arguments, frame) {
  whole <- survey_design(modifyList(arguments, list(subpopulation = NULL)), frame)
  list(
    degf = degf(whole), degf_of_rows_used = degf(fit$survey.design), df_residual = fit$df.residual
  )
}

# The same variance of the score total, between two copies of another inverse information.
swap_bread <- function(covariance, information, new_bread) {
  new_bread %*% information %*% covariance %*% information %*% new_bread
}

# svyolr differences its gradient to get a Hessian; clm's is analytic.
svyolr_with_exact_hessian <- function(fit, model, frame) {
  frame$.weight <- weights(fit$survey.design)
  control <- modifyList(TIGHT_CLM, list(gradTol = 1e-8))
  weighted <- fit_clm(model, frame, control)
  order <- names(coef(weighted))
  covariance <- swap_bread(vcov(fit)[order, order], fit$Hessian[order, order], weighted$vcov)
  estimates(unlist(parameter_blocks(model, frame)), coef(weighted), covariance)
}

svyolr_case <- function(dataset, link, design = DESIGNS[[dataset]], label = NULL) {
  model <- list(
    dataset = dataset, response = "mealcat", terms = c("avg_ed", "mobility", "stype"),
    order = MEAL_LEVELS, link = link, design = design
  )
  previous <- options(survey.lonely.psu = c(design$lonely_psu, "fail")[1])
  on.exit(options(previous))
  frame <- model_data(model)
  sample <- survey_design(design, frame)
  # What svyolr calls cloglog is the Gumbel distribution of maxima: the log-log link.
  method <- c(logit = "logistic", probit = "probit", loglog = "cloglog")[[link]]
  fit <- svyolr(reformulate(model$terms, ".level"), sample,
    method = method, control = list(reltol = 0, maxit = 5000)
  )
  fit$survey.design <- sample[complete.cases(model.frame(sample)[c(".level", model$terms)]), ]
  labels <- unlist(parameter_blocks(model, frame))
  used <- model.frame(fit$survey.design)
  new_case(
    c(dataset, link, label), "clm", model,
    pick_estimates(labels, r_spelling(labels), 1, coef(fit), vcov(fit)),
    rows_used = nrow(used), degrees_of_freedom(fit, design, frame),
    list(exact = svyolr_with_exact_hessian(fit, model, used))
  )
}

svyolr_cases <- function() {
  subpopulation_case <- function(dataset) {
    design <- c(DESIGNS[[dataset]], subpopulation = "met_target")
    svyolr_case(dataset, "logit", design, "subpopulation")
  }
  lonely_case <- function(remedy) {
    design <- list(weights = "pw", strata = "lonely_stratum", lonely_psu = remedy)
    svyolr_case("apistrat", "logit", design, c("lonely", remedy))
  }
  c(
    for_each(svyolr_case, dataset = names(DESIGNS), link = c("logit", "probit", "loglog")),
    list(svyolr_case("apisrs", "logit", list(weights = "pw"), "no-fpc")),
    lapply(c("apistrat", "apiclus1"), subpopulation_case),
    lapply(c("adjust", "average", "certainty"), lonely_case)
  )
}

# glm stops on the deviance and keeps the weights of its last step but one, so restart it until
# the coefficients, too, have settled.
fit_svyglm <- function(terms, link, design, start) {
  for (restart in 1:25) {
    fit <- do.call(svyglm, list(
      reformulate(terms, "awards"), design,
      family = quasibinomial(link), start = start, control = glm.control(1e-14, 200)
    ))
    start <- coef(fit)
  }
  fit
}

awards_model <- function(dataset) {
  list(
    dataset = dataset, response = "awards", terms = c("ell", "stype"), design = DESIGNS[[dataset]]
  )
}

log_binomial_case <- function(dataset) {
  model <- awards_model(dataset)
  frame <- model_data(model)
  labels <- c("Intercept", column_names(model$terms, frame))
  start <- c(log(mean(frame$awards)), rep(0, length(labels) - 1))
  fit <- fit_svyglm(model$terms, "log", survey_design(model$design, frame), start)
  risk <- fitted(fit)
  # svyglm's bread is the expected information, which under the log link is not the observed.
  x <- model.matrix(fit)
  observed <- crossprod(x, x * fit$prior.weights * (1 - fit$y) * risk / (1 - risk)^2)
  covariance <- swap_bread(vcov(fit), solve(fit$naive.cov), solve(observed))
  new_case(
    c(dataset, "log-binomial"), "log_binomial", model, estimates(labels, coef(fit), vcov(fit)),
    list(bse_observed = estimates(labels, coef(fit), covariance)$bse, largest_risk = max(risk)),
    rows_used = nrow(x), degrees_of_freedom(fit, model$design, frame)
  )
}

predictive_margins <- function(exposure, adjusted_for, design) {
  adjustment <- do.call(svyglm, list(
    reformulate(adjusted_for, "awards"), design,
    family = quasibinomial(), control = glm.control(1e-15, 200)
  ))
  groups <- sort(unique(model.frame(design)[[exposure]]))
  margins <- svypredmeans(adjustment, one_sided(exposure), predictat = groups)
  by_group <- function(values) as.list(setNames(as.vector(values), groups))
  parts <- attr(vcov(margins), "parts")
  list(
    exposure = exposure, risk = by_group(coef(margins)), se = by_group(SE(margins)),
    cov_from_params = unname(parts[[1]]), cov_from_covariates = unname(parts[[2]])
  )
}

# With two levels, logit P(Y = 1) = x'beta - cut: the cut is minus svyglm's intercept.
logistic_case <- function(dataset) {
  model <- c(awards_model(dataset), link = "logit")
  frame <- model_data(model)
  design <- survey_design(model$design, frame)
  labels <- unlist(parameter_blocks(model, frame))
  fit <- fit_svyglm(model$terms, "logit", design, rep(0, length(labels)))
  signs <- c(-1, rep(1, length(labels) - 1))
  new_case(
    c(dataset, "logistic"), "clm", model, estimates(labels, signs * coef(fit), vcov(fit)),
    rows_used = length(fit$y), degrees_of_freedom(fit, model$design, frame),
    list(predictive_margins = predictive_margins("stype", "ell", design))
  )
}


write_fixtures()
write_cases("clm", c("ordinal", "numDeriv", "MASS"), clm_cases())
write_cases("vgam", "VGAM", for_each(vgam_case,
  dataset = names(MODELS), link = names(CDFS), variant = c("parallel", "partial", "nonparallel")
))
write_cases("multinom", "nnet", lapply(names(MODELS), multinom_case))
write_cases("svyolr", c("survey", "ordinal"), svyolr_cases())
write_cases("svyglm", "survey", c(
  lapply(names(DESIGNS), log_binomial_case), lapply(names(DESIGNS), logistic_case)
))
