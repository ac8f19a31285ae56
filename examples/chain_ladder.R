# A chain ladder with Poisson errors, in base R. Run it with
#   nowbench replay DATA --model "command:run=Rscript chain_ladder.R"
# docs/models/command.md describes the files.

folder <- commandArgs(trailingOnly = TRUE)[1]
read <- function(name) read.csv(file.path(folder, paste0(name, ".csv")))
task <- read("task")
stopifnot(task$format_version == 1)
levels <- read("levels")$level
targets <- read("targets")
counts <- read("counts")

# A date's age is the number of steps since then. Only the newest `history` have observed delays.
rows <- min(task$history, if (task$step == 1) 60 else 15)
max_delay <- (2 * rows) %/% 3
counts <- counts[counts$age < rows & counts$delay <= max_delay, ]

# A function that gives the reports still to come for dates of some ages, up to their last delays.
chain_ladder <- function(own) {
  cells <- list(factor(own$age, 0:(rows - 1)), factor(own$delay, 0:max_delay))
  running <- tapply(own$count, cells, sum, default = 0)
  growth <- rep(1, max_delay)
  for (d in seq_len(max_delay)) {
    running[, d + 1] <- running[, d] + running[, d + 1]
    seen <- (d + 1):rows
    before <- sum(running[seen, d])
    if (before > 0) growth[d] <- max(sum(running[seen, d + 1]) / before, 1)
  }
  grown <- approxfun(0:max_delay, cumprod(c(1, growth)), rule = 2)
  function(age, last) pmax(diag(running), 0)[age + 1] * (grown(last) / grown(age) - 1)
}

nowcast <- lapply(split(targets, targets$stratum), function(own) {
  to_come <- chain_ladder(counts[counts$stratum == own$stratum[1], ])
  back <- seq_len(task$window) - 1
  in_window <- function(horizon, last) sum(to_come(back - horizon, back + last), na.rm = TRUE)
  expected <- mapply(in_window, own$horizon, own$last_delay)
  quantiles <- own$known + outer(expected, levels, function(mean, p) qpois(p, mean))
  data.frame(
    stratum = own$stratum,
    horizon = own$horizon,
    output_type = rep(c(rep("quantile", length(levels)), "mean"), each = nrow(own)),
    output_type_id = rep(c(levels, NA), each = nrow(own)),
    value = c(quantiles, own$known + expected)
  )
})
write.csv(do.call(rbind, nowcast), file.path(folder, "nowcast.csv"), row.names = FALSE)
