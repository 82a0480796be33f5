# Writes the stored R results for hazard ratios, proportionality and the robust log-rank test,
# on the simulated samples that generate.R stored.
# Run it from this folder:  Rscript generate_hazard_ratio.R

suppressMessages({library(survival); library(jsonlite)})
samples <- lapply(fromJSON("samples.json")$cases, as.data.frame)
exacting <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100, timefix = FALSE)

model <- function(d, stratified) {
  outcome <- if (any(d$entry > 0)) "Surv(entry, duration, status)" else "Surv(duration, status)"
  as.formula(paste(outcome, "~ group", if (stratified) "+ strata(stratum)"), env = environment())
}
ratios <- function(fit) {
  brief <- summary(fit)
  unname(cbind(brief$conf.int[, c(1, 3, 4)], brief$coefficients[, "Pr(>|z|)"]))
}

# cox.zph has no robust form, so this is the robust score test for the terms group x time.
robust_drift <- function(d, stratified, beta) {
  long <- survSplit(Surv(entry, duration, status) ~ ., d, cut = unique(d$duration))
  long$x <- with(long, cbind(group == "b", group == "c", (group == "b") * duration,
                             (group == "c") * duration))
  long$layer <- if (stratified) long$stratum else 1
  fit <- coxph(Surv(entry, duration, status) ~ x + strata(layer), long, w, robust = FALSE,
               init = c(beta, 0, 0), control = coxph.control(iter.max = 0, timefix = FALSE))
  u <- residuals(fit, "score", collapse = long$unit, weighted = TRUE)
  information <- solve(fit$var)
  net <- u[, 3:4] - u[, 1:2] %*% solve(information[1:2, 1:2], information[1:2, 3:4])
  drop(colSums(net) %*% solve(crossprod(net), colSums(net)))
}

plain <- list(); robust <- list()
for (name in setdiff(names(samples), "tiny")) for (stratified in c(FALSE, TRUE)) {
  d <- samples[[name]]
  for (kind in c("rows", "counts", "cause")) {
    rows <- if (kind == "counts") d[rep(seq_len(nrow(d)), d$count), ] else d
    rows$status <- if (kind == "cause") +(rows$cause == 1) else rows$event
    case <- list(sample = name, stratified = stratified, kind = kind)
    for (ties in c("breslow", "efron")) {
      fit <- coxph(model(rows, stratified), rows, ties = ties, control = exacting, x = TRUE)
      case[[ties]] <- list(table = ratios(fit), statistic = 2 * diff(fit$loglik))
      if (ties == "breslow") case$score <- fit$score
    }
    for (transform in c("km", "rank", "identity", "log"))
      case$zph[[transform]] <- as.list(unname(cox.zph(fit, transform, terms = FALSE)$table[, 1]))
    if (all(abs(coef(fit)) < 10)) plain[[length(plain) + 1]] <- case
  }
  for (kind in c("weights", "clusters", "both", "cause")) {
    d$status <- if (kind == "cause") +(d$cause == 1) else d$event
    d$w <- if (kind == "clusters") 1 else d$weight
    d$unit <- if (kind == "weights") seq_len(nrow(d)) else d$cluster
    case <- list(sample = name, stratified = stratified, kind = kind)
    for (ties in c("breslow", "efron")) {
      fit <- coxph(model(d, stratified), d, w, cluster = unit, ties = ties, control = exacting)
      case[[ties]] <- list(table = ratios(fit), statistic = fit$wald.test)
      if (ties == "breslow") case$score <- c(fit$rscore)
    }
    case$drift <- robust_drift(d, stratified, coef(fit))
    if (all(abs(coef(fit)) < 10)) robust[[length(robust) + 1]] <- case
  }
}

versions <- list(survival = as.character(packageVersion("survival")))
text <- toJSON(list(versions = versions, cases = list(plain = plain, robust = robust)),
               digits = I(12), auto_unbox = TRUE)
writeLines(text, "hazard_ratio.json")
