# Writes the clustered data sets, and mixed.json: random intercepts by ordinal, lme4 and geepack.
library(ordinal)
library(lme4)
library(jsonlite)

save_csv <- function(frame, name) {
  write.csv(frame, file.path("tests/reference", paste0(name, ".csv")), row.names = FALSE, quote = FALSE)
}
data(toenail, package = "HSAUR3")
toenail$severe <- 1 * (toenail$outcome == "moderate or severe")
save_csv(toenail[c("patientID", "treatment", "time", "severe")], "toenail")
save_csv(wine[c("judge", "temp", "contact", "rating")], "judges")
save_csv(aggregate(list(count = rep(1, nrow(soup))), soup[c("RESP", "PROD", "SURENESS")], sum), "tasters")
cbpp$well <- cbpp$size - cbpp$incidence
save_csv(cbpp[c("herd", "period", "incidence", "well")], "cbpp")

tight <- clmm.control(gradTol = 1e-8)
judged <- function(formula, link = "logit") clmm(formula, data = wine, link = link, nAGQ = 25, control = tight)
links <- c("logit", "probit", "cloglog", "loglog")
fits <- lapply(setNames(links, links), judged, formula = rating ~ temp + contact + (1 | judge))
full <- fits$logit
smaller <- judged(rating ~ temp + (1 | judge))
plain <- clm(rating ~ temp + contact, data = wine)
nominal <- clmm2(rating ~ temp, nominal = ~contact, random = judge, data = wine, nAGQ = 25)

herds <- glmer(cbind(incidence, well) ~ period + (1 | herd), cbpp, binomial, nAGQ = 25)
modes <- lme4::ranef(herds, condVar = TRUE)$herd

visits <- read.csv("lcpm_py/datasets/respiratory.csv")
visits$treatment <- relevel(factor(visits$treatment), "placebo")
gee <- geepack::geeglm(good ~ treatment + baseline, poisson, visits, id = patient)

write_json(
  list(
    versions = sapply(c("ordinal", "lme4", "geepack"), function(p) format(packageVersion(p)), simplify = FALSE),
    links = lapply(fits, function(fit) {
      list(params = unname(c(coef(fit), fit$ST$judge)), llf = as.numeric(logLik(fit)))
    }),
    judges = list(
      modes = ordinal::ranef(full)$judge[[1]],
      variances = ordinal::condVar(full)$judge[[1]],
      lr_contact = 2 * as.numeric(logLik(full) - logLik(smaller)),
      lr_intercept = 2 * as.numeric(logLik(full) - logLik(plain)),
      llf_nominal = as.numeric(logLik(nominal))
    ),
    herds = list(
      modes = modes[[1]],
      variances = as.vector(attr(modes, "postVar")),
      fitted = unname(fitted(herds)),
      profile = unname(confint(herds, c(".sig01", "period2"), quiet = TRUE))
    ),
    gee = list(params = unname(coef(gee)), bse = unname(sqrt(diag(vcov(gee)))))
  ),
  "tests/reference/mixed.json", digits = 12, auto_unbox = TRUE, pretty = TRUE
)
