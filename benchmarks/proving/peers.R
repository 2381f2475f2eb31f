# Fits the cases listed in a CSV file (name, file, model) with pscl and glmmTMB, at their defaults.
suppressMessages({library(pscl); library(glmmTMB)})
arguments <- commandArgs(TRUE)
cases <- read.csv(arguments[1])

outcome <- function(expression, errors) {
  tryCatch(suppressMessages(suppressWarnings({
    fit <- expression
    value <- if (inherits(fit, "glmmTMB")) -fit$fit$objective else as.numeric(logLik(fit))
    c(value, all(is.finite(sqrt(errors(fit)))))
  })), error = function(error) c(NA, FALSE))
}

rows <- lapply(seq_len(nrow(cases)), function(index) {
  data <- read.csv(cases$file[index])
  terms <- names(data)[-1]
  formula <- reformulate(terms, "y")
  poisson <- cases$model[index] == "zip"
  by_pscl <- outcome(zeroinfl(formula, data, dist = if (poisson) "poisson" else "negbin"),
                     function(fit) diag(vcov(fit)))
  by_tmb <- outcome(glmmTMB(formula, data, ziformula = reformulate(terms),
                            family = if (poisson) stats::poisson else nbinom2),
                    function(fit) diag(vcov(fit, full = TRUE)))
  data.frame(name = cases$name[index], peer = c("pscl", "glmmTMB"),
             log_likelihood = c(by_pscl[1], by_tmb[1]), has_errors = c(by_pscl[2], by_tmb[2]))
})
write.csv(do.call(rbind, rows), arguments[2], row.names = FALSE)
