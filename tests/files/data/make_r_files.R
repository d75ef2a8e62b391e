# Writes the R files in this folder. Run it from here.
visits <- data.frame(
  pain = factor(c("none", "s\u00e9v\u00e8re", NA, "mild"), c("none", "mild", "s\u00e9v\u00e8re"), ordered = TRUE),
  arm = factor(c("placebo", "drug", "drug", "placebo"), c("placebo", "drug")),
  age = c(34L, NA, 67L, 45L), bmi = c(22.5, NA, 27.25, 19), smokes = c(TRUE, FALSE, NA, TRUE),
  note = c("a \"scar\"", "b", NA, "c, d"), seen = as.Date("2020-01-03") + 0:3)
attr(visits$age, "label") <- "Age in years"
other <- data.frame(x = 1:2)
fitted <- function(x) x
saveRDS(visits, "visits.rds")
save(visits, other, fitted, file = "visits.RData", compress = "xz")
write.table(visits, "visits.txt", fileEncoding = "UTF-8")
# R stores each of these columns as a recipe, and not as its values.
saveRDS(data.frame(down = 3:0, below = -1:-4, up = 0:3, text = as.character(c(7L, NA, 9L, 7L))), "sequences.rds")
model <- local({ link <- base::mean; environment() })
save(visits, model, file = "workspace.RData", compress = "xz")
