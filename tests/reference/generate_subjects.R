# Robust errors with id=, clusters and sampling weights. Run here: Rscript generate_subjects.R
library(survival)
set.seed(11)
n <- 40
d <- data.frame(id = 1:n, duration = sample(2:15, n, TRUE), cause = sample(0:2, n, TRUE),
                weight = round(runif(n, 0.5, 3), 2), cluster = rep(1:20, 2))
d$event <- as.integer(d$cause > 0)
split <- survSplit(Surv(duration, event) ~ ., d, cut = c(3, 7), start = "entry")
split$weight <- split$weight + split$entry / 10
repeated <- transform(split, event = as.integer(runif(nrow(split)) < 0.4))
times <- c(2, 4, 7, 9, 12)
read <- function(fit, value, error) {
  at <- findInterval(times, fit$time)
  list(value = value[at], error = error[at])
}
km <- survfit(Surv(entry, duration, event) ~ 1, split, weights = weight, id = id, robust = TRUE)
mean <- survfit(Surv(entry, duration, event) ~ 1, repeated, weights = weight, id = id, robust = TRUE)
na <- survfit(Surv(duration, event) ~ 1, d, weights = weight, cluster = cluster, robust = TRUE)
aj <- survfit(Surv(duration, factor(cause)) ~ 1, d, weights = weight, id = id)
cases <- list(
  rows = d, split = split, repeated = repeated, times = times,
  product_limit = read(km, km$surv, km$std.err), mean_count = read(mean, mean$cumhaz, mean$std.chaz),
  hazard = read(na, na$cumhaz, na$std.chaz), incidence = read(aj, aj$pstate[, 2], aj$std.err[, 2])
)
jsonlite::write_json(list(survival = format(packageVersion("survival")), cases = cases),
                     "subjects.json", digits = 13, dataframe = "columns")
