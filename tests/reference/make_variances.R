# Writes variances.json: small-sample corrections and replicate weights, on the bundled NHEFS data.
# Needs jsonlite, sandwich, clubSandwich and survey. Run from the project root.
suppressMessages({ library(sandwich); library(clubSandwich); library(survey) })
tight <- glm.control(epsilon = 1e-15, maxit = 200)
d <- read.csv("lcpm_py/datasets/nhefs.csv")[1:480, ]
i <- seq_len(nrow(d)) - 1
d$quit <- as.numeric(d$qsmk == "yes")
d$male <- as.numeric(d$sex == "male")
d$clinic <- floor(sqrt(i) / 2)  # eleven, of very different sizes
d$w <- 1 + i %% 4
d$heavy <- findInterval(d$smokeintensity, c(15, 25))

corrected <- function(fit, cluster, type) {
  v <- vcovCR(fit, cluster, type)
  slopes <- which(names(coef(fit)) %in% c("quit", "male", "wt71"))
  joint <- Wald_test(fit, constrain_zero(slopes), v, test = "HTZ")
  list(se = unname(sqrt(diag(v))), df = coef_test(fit, v)$df, pvalue = coef_test(fit, v)$p_Satt,
       joint_df = joint$df_denom, joint_pvalue = joint$p_val)
}
binary <- death ~ quit + male + wt71
stacked <- rbind(transform(d, cut = "0", event = heavy <= 0), transform(d, cut = "1", event = heavy <= 1))
fits <- list(
  poisson = glm(binary, poisson, d, control = tight),
  log = glm(binary, binomial("log"), d, start = c(-2, 0, 0, 0), control = tight),
  logit = glm(binary, binomial, d, control = tight),
  ppm = glm(event ~ 0 + cut + quit + male + wt71, poisson, stacked, control = tight))
corrections <- lapply(fits, function(fit) lapply(c(CR2 = "CR2", CR3 = "CR3"), function(type) list(
  clusters = corrected(fit, fit$data$clinic, type),
  people = corrected(fit, rep_len(i, nrow(fit$data)), type))))

# More parameters than clusters, for which the degrees of freedom are summed pair by pair.
wide <- glm(death ~ quit + male + wt71 + age + smokeyrs + smokeintensity + heavy, poisson, d, control = tight)
corrections$wide <- corrected(wide, d$clinic %/% 2, "CR2")

# Fifteen strata of two PSUs, and the columns of a Hadamard matrix of order 16.
stratum <- i %% 15
half <- (i %/% 15) %% 2
signs <- Reduce(kronecker, rep(list(matrix(c(1, 1, 1, -1), 2)), 4))[stratum + 2, ] * (2 * half - 1)
psu <- 2 * stratum + half
factors <- list(
  JK1 = outer(psu, 0:29, "!=") * 30 / 29,
  JKn = outer(psu, 0:29, "!=") * (1 + outer(stratum, 0:29 %/% 2, "==")),
  BRR = 1 + signs, Fay = 1 + 0.7 * signs, SDR = 1 + signs / 2,
  bootstrap = outer(psu, 1:25, function(p, r) (p * p + 7 * r * p + r * r) %% 11 / 5))
log_ratio <- function(weights, data, own) {
  b <- coef(glm(death ~ quit + male + age, quasibinomial, data, weights = weights / 3, control = tight))
  risk <- sapply(0:1, function(q) weighted.mean(
    plogis(b[1] + b[2] * q + b[3] * data$male + b[4] * data$age), if (own) weights else data$w))
  c(risk[2], diff(log(risk)), diff(risk))
}
replicated <- function(method, mse) {
  design <- suppressWarnings(svrepdesign(
    data = d, weights = ~w, repweights = factors[[method]] * d$w, combined.weights = TRUE, mse = mse,
    type = if (method == "SDR") "successive-difference" else method,
    rho = if (method == "Fay") 0.3, scale = switch(method, JK1 = 29 / 30, JKn = 1),
    rscales = if (method == "JKn") rep(0.5, 30)))
  fit <- svyglm(binary, design, family = quasipoisson(), control = tight)
  effect <- function(own) unname(SE(withReplicates(design, function(w, data) log_ratio(w, data, own))))
  list(method = method, mse = mse, params = unname(coef(fit)), se = unname(SE(fit)), df = degf(design),
       chi_square = drop(regTermTest(fit, ~ quit + male, df = Inf)$chisq),
       subset = unname(SE(svyglm(binary, subset(design, age > 40), family = quasipoisson(), control = tight))),
       sampled = effect(TRUE), fixed = effect(FALSE))
}
packages <- c("sandwich", "clubSandwich", "survey")
jsonlite::write_json(list(
  versions = c(R = R.version.string, lapply(setNames(nm = packages), function(p) format(packageVersion(p)))),
  corrections = corrections,
  replicates = c(lapply(names(factors), replicated, FALSE), lapply(c("JK1", "SDR"), replicated, TRUE))
), "tests/reference/variances.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
