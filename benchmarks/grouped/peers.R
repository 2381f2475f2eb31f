# Fits the cases listed in a CSV file with glmmTMB at its defaults. Its estimates are written in
# the order of brute_force.py.
suppressMessages(library(glmmTMB))
arguments <- commandArgs(TRUE)
cases <- read.csv(arguments[1])
one <- function(case) {
  data <- read.csv(case$file)
  left <- if (case$family == "binomial") "cbind(y, 8 - y)" else "y"
  is_truncated <- case$zeros %in% c("hurdle", "truncated")
  name <- c(poisson = "poisson", negbin = "nbinom2", binomial = "binomial")[[case$family]]
  fit <- glmmTMB(as.formula(paste(left, "~", case$count)), data,
                 ziformula = as.formula(paste("~", case$zero)),
                 family = get(paste0(if (is_truncated) "truncated_", name))())
  fixed <- fixef(fit)
  variances <- VarCorr(fit)
  blocks <- c(variances$cond[intersect(c("top", "g"), names(variances$cond))], variances$zi)
  sds <- unlist(lapply(blocks, function(block) attr(block, "stddev")))
  correlation <- attr(blocks[[1]], "correlation")
  c(-fit$fit$objective, all(is.finite(sqrt(diag(vcov(fit, full = TRUE))))), fixed$cond,
    c(fixed$zi, 0, 0)[1:2], -c(fixed$disp, 0)[1], c(sds, 0)[1:2],
    acos(if (length(correlation) > 1) correlation[2] else 0), sqrt(diag(vcov(fit)$cond))[2:3])
}
rows <- lapply(seq_len(nrow(cases)), function(index) {
  tryCatch(suppressMessages(suppressWarnings(unname(one(cases[index, ])))),
           error = function(error) rep(NA, 13))
})
table <- data.frame(cases$seed, do.call(rbind, rows))
names(table) <- c("seed", "value", "has_errors", paste0("p", 0:8), "x_error", "t_error")
write.csv(table, arguments[2], row.names = FALSE)
