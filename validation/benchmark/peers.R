# Times one R peer as worker.py times a Python one:
#   Rscript peers.R PACKAGE::FUNCTION INPUT OUTPUT ROWS WARM_UP_ROWS MAX_RUNS BUDGET_SECONDS
# INPUT holds doubles, column by column, the outcome first. OUTPUT gets doubles: seconds, peak
# bytes, cuts and slopes, for logit P(Y <= j) = cut[j] + x'slopes, and then any random intercept's sd.

with_covariance <- function(fit) list(fit = fit, covariance = vcov(fit))

# rms models P(Y > j), and its fits hold their covariance already.
PEERS <- list(
  "ordinal::clm" = list(
    run = function(formula, frame) with_covariance(clm(formula, data = frame)),
    read = function(result) c(result$fit$alpha, -result$fit$beta)
  ),
  # The last column holds the clusters. The fit is the default one, by Laplace's approximation.
  "ordinal::clmm" = list(
    run = function(formula, frame) {
      names(frame)[ncol(frame)] <- "g"
      frame$g <- factor(frame$g)
      clmm(reformulate(c(head(names(frame)[-1], -1), "(1 | g)"), "y"), data = frame)
    },
    read = function(fit) c(fit$alpha, -fit$beta, fit$ST$g)
  ),
  "MASS::polr" = list(
    run = function(formula, frame) with_covariance(polr(formula, frame, Hess = TRUE)),
    read = function(result) c(result$fit$zeta, -coef(result$fit))
  ),
  "rms::lrm" = list(
    run = function(formula, frame) lrm(formula, frame),
    read = function(fit) -coef(fit)
  ),
  "rms::orm" = list(
    run = function(formula, frame) orm(formula, frame),
    read = function(fit) -coef(fit)
  )
)

read_frame <- function(path, rows) {
  values <- matrix(readBin(path, "double", file.size(path) / 8), nrow = rows)
  data.frame(y = ordered(values[, 1]), values[, -1])
}

memory_bytes <- function(field) {
  line <- grep(paste0("^", field, ":"), readLines("/proc/self/status"), value = TRUE)
  1024 * as.numeric(gsub("\\D", "", line))
}

# The resident size that the peak was reset to, or NaN where the system cannot reset it.
reset_peak <- function() {
  gc()
  tryCatch(
    {
      cat("5", file = "/proc/self/clear_refs")
      memory_bytes("VmRSS")
    },
    condition = function(problem) NaN
  )
}

measure <- function(peer, frame, warm_up_rows, max_runs, budget) {
  formula <- reformulate(names(frame)[-1], "y")
  peer$run(formula, droplevels(head(frame, warm_up_rows)))
  baseline <- reset_peak()
  times <- system.time(result <- peer$run(formula, frame))[["elapsed"]]
  peak <- if (is.nan(baseline)) NaN else memory_bytes("VmHWM") - baseline
  while (length(times) < max_runs && sum(times) < budget) {
    times <- c(times, system.time(peer$run(formula, frame))[["elapsed"]])
  }
  unname(c(min(times), peak, peer$read(result)))
}

arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.numeric(arguments[4:7])
suppressPackageStartupMessages(library(sub("::.*", "", arguments[1]), character.only = TRUE))
frame <- read_frame(arguments[2], numbers[1])
writeBin(measure(PEERS[[arguments[1]]], frame, numbers[2], numbers[3], numbers[4]), arguments[3])
