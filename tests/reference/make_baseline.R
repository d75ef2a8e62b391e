# Writes baseline.json: Rscript tests/reference/make_baseline.R, from the project root.
library(survey)

d <- head(read.csv("lcpm_py/datasets/nhefs.csv"), 480)
row <- seq_len(nrow(d)) - 1
d$w <- 1 + row %% 7 / 3
d$clinic <- row %/% 20
design <- subset(svydesign(~clinic, weights = ~w, data = d), age >= 30)

described <- function(part) {
  known <- subset(part, !is.na(sbp))
  list(
    mean = unname(coef(svymean(~sbp, known))),
    sd = sqrt(unname(coef(svyvar(~sbp, known)))),
    quartiles = unname(coef(svyquantile(~wt71, part, c(0.25, 0.5, 0.75)))),
    female = 100 * unname(coef(svymean(~sex, part))["sexfemale"])
  )
}
found <- list(
  survey = as.character(packageVersion("survey")),
  no = described(subset(design, qsmk == "no")),
  yes = described(subset(design, qsmk == "yes")),
  all = described(design)
)
writeLines(jsonlite::toJSON(found, auto_unbox = TRUE, digits = 12, pretty = TRUE), "tests/reference/baseline.json")
