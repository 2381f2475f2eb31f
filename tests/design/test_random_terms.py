"""How random terms are written, and which are refused."""

import pytest
from support import DATA, coefficients, example, refusal, zipfit

import zipcli

OWLS = DATA / "owls.csv"


def random_names(data="owls", **settings):
    found = coefficients(zipcli.fit(example(data), **settings))
    return list(found.loc[found["part"] == "random", "term"])


@pytest.mark.parametrize(
    ("terms", "wanted"),
    [
        ("(1|Nest)", ["SD(count:Intercept|Nest)"]),
        ("(1|Nest:Food)", ["SD(count:Intercept|Nest:Food)"]),
        ("(1|Nest/Food)", ["SD(count:Intercept|Nest)", "SD(count:Intercept|Nest:Food)"]),
        ("(0 + Arrival|Nest)", ["SD(count:Arrival|Nest)"]),
        ("(1 + Food||Nest)", ["SD(count:Intercept|Nest)", "SD(count:Food[Satiated]|Nest)"]),
        (
            "(Food|Nest)",
            [
                "SD(count:Intercept|Nest)",
                "SD(count:Food[Satiated]|Nest)",
                "Cor(count:Intercept,count:Food[Satiated]|Nest)",
            ],
        ),
    ],
)
def test_lme4s_syntax(terms, wanted):
    assert random_names(formula=f"Calls ~ Food + {terms}", zeros="none") == wanted


def test_with_no_bar_they_stay_in_the_count_part_and_a_note_says_so():
    result = zipfit("run", OWLS, "--formula 'Calls ~ Food + (1|Nest)' --format json").json
    listed = result["reports"]["coefficients"]
    assert [row["term"] for row in listed[2:]] == [
        "Intercept",
        "Food[Satiated]",
        "SD(count:Intercept|Nest)",
    ]
    assert "count part" in " ".join(result["notes"])


def test_nesting_is_found_from_the_data():
    data, settings = example("grouse_ticks"), {"y": "Ticks", "zeros": "none"}
    fits = [zipcli.fit(data, **settings, x_random=x) for x in ("Brood,Location", "Location/Brood")]
    assert [fit.report("summary")["integration"][0] for fit in fits] == ["quadrature"] * 2
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--x-random Nset", "Nest"),
        ("--x-random Nest --filter \"Nest == 'Oleyes'\"", "only one group, 'Oleyes'"),
        ("--x-random Nest --x Nest", "both random and a fixed factor"),
        ("--x-random Nest --x-absorb Nest", "both random and absorbed"),
        ("--x-random Nest --z-absorb Food", "--z-absorb is not offered"),
        ("--x-random Calls", "is the counts"),
        ("--x-random Nest,Nest:Nest", "cannot be nested in itself"),
        ("--x-random '(1 + Food|Nest)'", "go in --formula"),
        ("--x-random Nest,Nest:BroodSize", "divide the rows into the same groups"),
        ("--x-random Nest --weights BroodSize", "--weights is not offered"),
        ("--x-random Nest --method em", "--method em is not offered"),
        ("--x-random Nest --zeros modified", "takes no random effects"),
        ("--z-random Nest --zeros tau", "--z-random"),
        ("--z-random Nest --zeros none", "--z-random"),
        ("--z-random Nest --random-dist gamma", "one multiplier for each group"),
        ("--x-random Nest --random-dist gamma --integration laplace", "always integrated"),
        ("--x-random Nest,Arrival --integration quadrature", "Nest and Arrival are crossed"),
        ("--x-random Nest,Arrival --se robust", "no independent sets of rows"),
        ("--x-random Nest,Arrival --ci bootstrap", "no independent sets of rows"),
        ("--x-random Nest --cluster Food", "cuts across the groups"),
        ("--x-random Nest --correlate-parts", "random in both parts"),
        ("--given typical", "no meaning without a random effect"),
        ("--report groups", "this model has none"),
        ("--formula '~ (1 + I(BroodSize > 4)|Nest)'", "must vary within the groups"),
        ("--formula '~ (1|Nest) + (1 + Food|Nest)'", "given twice"),
        ("--formula '~ (factor(Arrival)|Nest)'", "the limit is 30"),
        ("--formula '~ Nest:Arrival + (0 + Arrival|Nest)'", "nothing to explain"),
    ],
)
def test_refusals(flags, said):
    assert said in " ".join(refusal("run", OWLS, "--y Calls", flags).split())
