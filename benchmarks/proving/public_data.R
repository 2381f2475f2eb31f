# Writes public count data sets from R's packages into a folder, as y and raw design columns.
folder <- commandArgs(TRUE)[1]
sets <- list(
  AER = list(
    Affairs = affairs ~ age + yearsmarried + religiousness + occupation + rating,
    CreditCard = reports ~ age + income + expenditure + owner + months + active,
    DoctorVisits = visits ~ gender + age + income + illness + reduced + health + freepoor,
    EquationCitations = selfcites ~ pages + equations + journal,
    Fatalities = nfatal1517 ~ beertax + drinkage + unemp + income + pop,
    GSOEP9402 = kids ~ meducation + income + birthyear,
    GSS7402 = kids ~ education + year + age + ethnicity + immigrant,
    Medicaid1986 = visits ~ children + age + income + health1 + access + school,
    NMES1988 = emergency ~ health + chronic + adl + age + gender + school + income,
    PhDPublications = articles ~ gender + married + kids + prestige + mentor,
    PSID1976 = youngkids ~ age + education + fincome + city,
    RecreationDemand = trips ~ quality + ski + income + userfee + costC + costS + costH,
    ShipAccidents = incidents ~ type + operation + service,
    MurderRates = I(round(executions * 100)) ~ rate + income + lfp + southern
  ),
  pscl = list(prussian = y ~ year + corp),
  MASS = list(
    quine = Days ~ Eth + Sex + Age + Lrn,
    epil = y ~ base + age + trt + period,
    birthwt = ftv ~ age + lwt + smoke + bwt,
    Insurance = Claims ~ District + Holders,
    snails = Deaths ~ Species + Exposure + Rel.Hum + Temp
  ),
  glmmTMB = list(
    Owls = SiblingNegotiation ~ FoodTreatment + SexParent + ArrivalTime + BroodSize,
    Salamanders = count ~ spp + mined + cover + Wtemp
  ),
  lme4 = list(
    grouseticks = TICKS ~ YEAR + HEIGHT,
    Arabidopsis = total.fruits ~ nutrient + amd + rack + status,
    cbpp = incidence ~ period + size
  ),
  carData = list(
    Ornstein = interlocks ~ assets + nation,
    Depredations = number ~ longitude + latitude,
    Arrests = checks ~ colour + year + age + sex + employed,
    Rossi = prio ~ fin + age + race + wexp + educ
  ),
  datasets = list(InsectSprays = count ~ spray)
)
for (package in names(sets)) for (name in names(sets[[package]])) {
  data(list = name, package = package)
  frame <- model.frame(sets[[package]][[name]], get(name))
  design <- model.matrix(terms(frame), frame)[, -1, drop = FALSE]
  colnames(design) <- paste0("x", seq_len(ncol(design)))
  write.csv(data.frame(y = as.numeric(frame[[1]]), design), file.path(folder, paste0(name, ".csv")),
            row.names = FALSE)
}
