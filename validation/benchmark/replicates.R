# Times svyglm under replicate weights, once, after a fit to a few rows:
#   Rscript replicates.R INPUT OUTPUT ROWS COVARIATES
# INPUT holds doubles, column by column: the event, the covariates, the weight and the replicates.
# OUTPUT gets the seconds, and then the standard errors.
suppressPackageStartupMessages(library(survey))
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.numeric(arguments[3:4])
values <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), nrow = sizes[1])
model <- seq_len(1 + sizes[2])
run <- function(rows) {
  frame <- data.frame(values[rows, model])
  design <- svrepdesign(data = frame, weights = values[rows, sizes[2] + 2], type = "Fay", rho = 0.5,
                        repweights = values[rows, -c(model, sizes[2] + 2)])
  SE(svyglm(reformulate(names(frame)[-1], "X1"), design, family = quasipoisson()))
}
invisible(run(1:1000))
seconds <- system.time(errors <- run(seq_len(sizes[1])))[["elapsed"]]
writeBin(unname(c(seconds, errors)), arguments[2])
