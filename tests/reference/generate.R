# Writes the stored R results that the tests compare with. All the samples are simulated.
# Run it from this folder:  Rscript generate.R
# Debian: r-cran-survival r-cran-cmprsk r-cran-etm r-cran-km.ci r-cran-kmsurv r-cran-npsurv
#         r-cran-jsonlite

suppressMessages({
  library(survival); library(cmprsk); library(etm); library(km.ci)
  library(KMsurv); library(npsurv); library(jsonlite)
})
set.seed(1958)

store <- function(cases, name, packages) {
  versions <- sapply(packages, function(p) as.character(packageVersion(p)), simplify = FALSE)
  text <- toJSON(list(versions = versions, cases = cases), digits = I(15), na = "null",
                 auto_unbox = TRUE, dataframe = "columns")
  writeLines(text, paste0(name, ".json"))
}

sample_of <- function(n, digits, late = FALSE) {
  life <- rweibull(n, 1.3, 10)
  limit <- runif(n, 0, 25)
  step <- 10^-digits
  d <- data.frame(duration = round(pmin(life, limit) + step, digits), event = +(life <= limit))
  d$entry <- if (late) round(pmax(d$duration * runif(n, -1, 0.9) - step, 0), digits) else 0
  d$count <- sample(1:4, n, TRUE)
  d$weight <- round(runif(n, 0.2, 3), 2)
  d$cluster <- sample(1:(n %/% 3), n, TRUE)
  d$group <- sample(c("a", "b", "c"), n, TRUE)
  d$stratum <- sample(1:2, n, TRUE)
  d$cause <- d$event * sample(1:3, n, TRUE, c(3, 2, 1))
  d
}
samples <- list(
  tiny = sample_of(12, 0), tied = sample_of(60, 0), distinct = sample_of(40, 4),
  late_tied = sample_of(60, 0, TRUE), late_distinct = sample_of(40, 4, TRUE)
)
store(samples, "samples", "base")
is_late <- function(d) any(d$entry > 0)
outcome <- function(d, status = d$event) {
  if (is_late(d)) Surv(d$entry, d$duration, status) else Surv(d$duration, status)
}

# The product limit ---------------------------------------------------------------------------
scales <- c("log-log" = "log-log", log = "log", linear = "plain", logit = "logit", arcsine = "arcsin")
probs <- c(0.1, 0.25, 0.5, 0.75, 0.9)
product_limit <- function(name, weights = NULL, robust = FALSE, clustered = FALSE, start = NULL) {
  d <- samples[[name]]
  d$y <- outcome(d)
  arguments <- list(y ~ 1, data = d, robust = robust)
  if (!is.null(weights)) arguments$weights <- d[[weights]]
  if (robust) arguments$cluster <- if (clustered) d$cluster else seq_len(nrow(d))
  if (!is.null(start)) arguments$start.time <- start
  fits <- lapply(scales, function(s) do.call(survfit, c(arguments, conf.type = s)))
  fit <- fits[[1]]
  case <- list(
    sample = name, weights = weights, robust = robust, clustered = clustered, start = start,
    time = fit$time, at_risk = fit$n.risk, survival = fit$surv,
    std_error = summary(fit, times = fit$time)$std.err,
    limits = lapply(fits, function(f) list(lower = f$lower, upper = f$upper)),
    quantiles = c(list(q = probs), lapply(quantile(fit, probs), unname))
  )
  if (!robust) case$means <- lapply(c(8, 12), function(limit) {
    row <- summary(fit, rmean = limit)$table
    list(limit = limit, value = row[["rmean"]], std_error = row[["se(rmean)"]])
  })
  case[!sapply(case, is.null)]
}
cases <- list(product_limit("tied", start = 4), product_limit("late_tied", start = 4))
for (name in names(samples)) cases <- c(cases, list(
  product_limit(name), product_limit(name, "count"), product_limit(name, "weight", TRUE),
  product_limit(name, NULL, TRUE, TRUE), product_limit(name, "weight", TRUE, TRUE)
))
store(cases, "product_limit", "survival")

store(lapply(names(samples), function(name) {
  d <- samples[[name]]
  fit <- survfit(outcome(d) ~ 1, weights = d$count, ctype = 1, stype = 2, robust = FALSE,
                 conf.type = "log-log")
  list(sample = name, time = fit$time, hazard = fit$cumhaz, std_error = fit$std.chaz,
       survival = fit$surv, lower = fit$lower, upper = fit$upper)
}), "nelson_aalen", "survival")

# Tests between groups ------------------------------------------------------------------------
cases <- list()
for (name in c("tied", "distinct")) for (rho in c(0, 1, 0.5)) for (stratified in c(FALSE, TRUE)) {
  d <- samples[[name]]
  formula <- Surv(duration, event) ~ group
  if (stratified) formula <- Surv(duration, event) ~ group + strata(stratum)
  test <- survdiff(formula, d, rho = rho)
  score <- rowSums(as.matrix(test$obs - test$exp))
  cases <- c(cases, list(list(
    sample = name, rho = rho, stratified = stratified, statistic = test$chisq, score = score,
    expected = rowSums(as.matrix(test$exp)), variance = diag(test$var),
    trend = sum(score * 1:3)^2 / drop(1:3 %*% test$var %*% 1:3)
  )))
}
store(cases, "logrank", "survival")

# survdiff takes no late entry; the score test of the exact partial likelihood is the same test.
store(lapply(c("late_tied", "late_distinct"), function(name) {
  d <- samples[[name]]
  list(sample = name, statistic = coxph(outcome(d) ~ d$group, ties = "exact", iter.max = 0)$score)
}), "logrank_late", "survival")

d <- samples$tied
raw <- combn(c("a", "b", "c"), 2, function(pair) {
  test <- survdiff(Surv(duration, event) ~ group, d[d$group %in% pair, ])
  pchisq(test$chisq, 1, lower.tail = FALSE)
})
methods <- c(holm = "holm", bonferroni = "bonferroni", "benjamini-hochberg" = "BH", none = "none")
store(lapply(methods, function(m) p.adjust(raw, m)), "pairwise", "survival")

# Competing risks -----------------------------------------------------------------------------
store(lapply(names(samples), function(name) {
  d <- samples[[name]]
  causes <- sort(setdiff(d$cause, 0))
  fit <- survfit(outcome(d, factor(d$cause, c(0, causes))) ~ 1, id = seq_len(nrow(d)),
                 conf.type = "log-log")
  states <- c("alive", causes)
  allowed <- matrix(FALSE, length(states), length(states))
  allowed[1, -1] <- TRUE
  moves <- data.frame(id = seq_len(nrow(d)), from = "alive", to = ifelse(d$cause, d$cause, "lost"),
                      entry = d$entry, exit = d$duration)
  delta <- etm(moves, states, allowed, "lost", s = 0)
  list(sample = name, time = fit$time, causes = lapply(seq_along(causes), function(k) {
    path <- paste("alive", causes[k])
    result <- list(
      cause = causes[k], incidence = fit$pstate[, k + 1], survfit_error = fit$std.err[, k + 1],
      lower = fit$lower[, k + 1], upper = fit$upper[, k + 1],
      etm_variance = unname(trcov(delta, path, fit$time))
    )
    if (!is_late(d)) {
      result$cmprsk_variance <- sapply(fit$time, function(t) {
        timepoints(cuminc(d$duration, d$cause), t)$var[k]
      })
    }
    result
  }))
}), "aalen_johansen", c("survival", "cmprsk", "etm"))

cases <- list()
for (name in c("tied", "distinct")) for (rho in c(0, 1)) for (stratified in c(FALSE, TRUE)) {
  d <- samples[[name]]
  strata <- if (stratified) d$stratum else rep(1, nrow(d))
  tests <- cuminc(d$duration, d$cause, d$group, strata, rho = rho)$Tests
  cases <- c(cases, list(list(sample = name, rho = rho, stratified = stratified,
                              statistics = unname(tests[, "stat"]))))
}
store(cases, "gray", "cmprsk")

# Bands ---------------------------------------------------------------------------------------
d <- samples$tied
fit <- survfit(Surv(duration, event) ~ 1, d)
kinds <- list(c("hall-wellner", "hall-wellner", "linear"), c("loghall", "hall-wellner", "log-log"),
              c("epband", "equal-precision", "linear"), c("logep", "equal-precision", "log-log"))
bands <- lapply(kinds, function(kind) {
  band <- km.ci(fit, tl = 3, tu = 14, method = kind[1])
  # km.ci takes its critical value from between the four nearest cells of a table.
  a <- km.ci:::a.up.low.fun(fit, 3, 14)
  hall <- kind[2] == "hall-wellner"
  table <- as.matrix(if (hall) km.ci:::critical.value.hall.95 else km.ci:::critical.value.nair.95)
  near <- table[floor((a$a.up - 0.08) / 0.02) + 0:1, floor(a$a.low / 0.02) + hall + 0:1]
  list(method = kind[2], scale = kind[3], time = band$time, lower = band$lower, upper = band$upper,
       table_step = max(near) / min(near) - 1)
})
cells <- expand.grid(first = c(0.02, 0.1, 0.3), last = c(0.4, 0.7, 0.98))
tabled <- function(kind, level, offset) {
  table <- as.matrix(get(paste0("critical.value.", kind, ".", level), asNamespace("km.ci")))
  place <- cbind(round((cells$last - 0.08) / 0.02), round(cells$first / 0.02) + offset)
  list(kind = kind, level = level / 100, first = cells$first, last = cells$last, value = table[place])
}
store(list(bands = bands, tables = list(tabled("hall", 90, 1), tabled("hall", 95, 1),
      tabled("hall", 99, 1), tabled("nair", 90, 0), tabled("nair", 95, 0))), "bands", "km.ci")

# The life table ------------------------------------------------------------------------------
edges <- c(0, 2, 5, 8, 12, 16, Inf)
interval <- cut(d$duration, edges, right = FALSE)
table <- lifetab(edges, nrow(d), tabulate(interval[d$event == 0], 6), tabulate(interval[d$event == 1], 6))
store(c(list(edges = head(edges, -1)), table), "life_table", "KMsurv")

# Interval censoring --------------------------------------------------------------------------
visits <- function(n, digits, exact) {
  life <- round(rweibull(n, 1.3, 10) + 0.1, digits + 1)
  first <- round(runif(n, 1, 12), digits)
  second <- round(first + runif(n, 1, 8), digits)
  lower <- ifelse(life <= first, 0, ifelse(life <= second, first, second))
  upper <- ifelse(life <= first, first, ifelse(life <= second, second, Inf))
  seen <- runif(n) < exact
  data.frame(lower = ifelse(seen, life, lower), upper = ifelse(seen, life, upper))
}
data(cancer, package = "npsurv")
sets <- list(visits(30, 0, 0), visits(150, 2, 0), visits(80, 0, 0.3), visits(150, 2, 0.2),
             data.frame(lower = cancer$L, upper = cancer$R))
store(lapply(sets, function(d) {
  fit <- npsurv(d, tol = 1e-12, maxit = 1000)
  list(lower = d$lower, upper = d$upper, log_likelihood = fit$ll, stops = fit$f$right, masses = fit$f$p)
}), "turnbull", "npsurv")
