# Writes splines.json: the knots and bases of ns() and rcs() on the bundled NHEFS data.
suppressMessages({library(splines); library(rms); library(jsonlite)})
nhefs <- read.csv("lcpm_py/datasets/nhefs.csv")

# The basis is evaluated at the first rows, and beyond both ends of the data.
case <- function(term, x) {
  basis <- suppressWarnings(eval(parse(text = term)))
  at <- c(x[1:3], min(x) - 7, max(x) + 11)
  if (startsWith(term, "ns")) {
    knots <- sort(c(attr(basis, "knots"), attr(basis, "Boundary.knots")))
    values <- predict(basis, at)
  } else {
    knots <- attr(basis, "parms")
    values <- rcspline.eval(at, knots, inclx = TRUE)
  }
  list(term = term, knots = unname(knots), at = at, basis = matrix(values, length(at)))
}

samples <- list(
  weight = nhefs$wt71, cigarettes = nhefs$smokeintensity, few_rows = nhefs$wt71[1:60],
  floor = pmax(nhefs$wt71, 60), floor_and_ceiling = pmin(pmax(nhefs$wt71, 60), 90),
  few_values = nhefs$age %/% 10)
terms <- list(
  weight = c(sprintf("ns(x, df = %d)", c(1:4, 7)), "ns(x, knots = c(60, 80))", "ns(x, 3, Boundary.knots = c(50, 100))",
             "rcs(x)", sprintf("rcs(x, %d)", c(3, 4, 7)), "rcs(x, parms = c(50, 70, 75, 100))"),
  cigarettes = c("ns(x, df = 3)", "ns(x, df = 5)", "rcs(x, 4)"), few_rows = "rcs(x, 4)",
  floor = c("rcs(x, 3)", "rcs(x, 5)"), floor_and_ceiling = c("rcs(x, 3)", "rcs(x, 5)"), few_values = "rcs(x, 4)")
cases <- lapply(names(samples), function(name) unname(lapply(terms[[name]], case, samples[[name]])))
versions <- list(R = format(getRversion()), rms = format(packageVersion("rms")))
write_json(list(versions = versions, cases = setNames(cases, names(samples))),
           "tests/reference/splines.json", digits = NA, auto_unbox = TRUE)
