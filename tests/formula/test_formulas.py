"""A formula means what its writer meant. Each is compared with columns computed by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support

DATA = support.cohort().assign(
    age=lambda d: 20 + d.index % 57, k=lambda d: 1 + d.index % 3, t=lambda d: 0.5 + d.index % 7 / 14
)
AGE, X, Z, K, T = (DATA[name] for name in ("age", "x", "z", "k", "t"))
COUNTS = pd.DataFrame({"e": [0, 1, 1], "ev": [10, 30, 0], "no": [90, 70, 0], "n": [100, 100, 0]})


def by_hand(*columns, fitter=lp.clm, **options):
    named = {f"v{k}": 1.0 * column for k, column in enumerate(columns)}
    return fitter(f"y ~ {' + '.join(named)}", DATA.assign(**named), **options)


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("age + (age - 50)**2", [AGE, (AGE - 50) ** 2]),
        ("age + age^2", [AGE, AGE**2]),
        ("age*age", [AGE, AGE**2]),
        ("age:age:age", [AGE**3]),
        ("age/10", [AGE / 10]),
        ("(age - 50):z", [(AGE - 50) * Z]),
        ("I(age^2) + I((age > 50) & (z == 1))", [AGE**2, (AGE > 50) & (Z == 1)]),
        ("I(age > 50 & z == 1)", [(AGE > 50) & (Z == 1)]),
        ("I(30 < age < 50)", [AGE.between(31, 49)]),
        ("I((x > 0) + (z > 0))", [1 * (X > 0) + Z]),
        ("I((x > 0) ^ (z > 0))", [(X > 0) != (Z > 0)]),
        ("I(k %in% c(1, 3))", [K != 2]),
        ("factor(k)", [K == 2, K == 3]),
        ("relevel(as.factor(k), ref='3')", [K == 1, K == 2]),
        ("g.map({'a': 0, 'b': 1, 'c': 5})", [(DATA["g"] == "b") + 5 * (DATA["g"] == "c")]),
        ("I(center(x) * center(age))", [(X - X.mean()) * (AGE - AGE.mean())]),
        ("(x + z + t)^2", [X, Z, T, X * Z, X * T, Z * T]),
        ("(x + z) * t", [X, Z, T, X * T, Z * T]),
        ("factor(z)/x", [Z, X * (1 - Z), X * Z]),
        ("z + x %in% z", [Z, X * Z]),
        ("x %in% factor(z)", [X * (1 - Z), X * Z]),
        ("t * x %in% z", [T, X * Z, T * X * Z]),
        ("as.numeric(g == 'a') + as.integer(age / 10)", [DATA["g"] == "a", AGE // 10]),
        ("as.character(k)", [K == 2, K == 3]),
        ("(x - t)", [X - T]),
        ("(age > 50) + {x * t}", [AGE > 50, X * T]),
        ("I(not z) + I(~(x > 0))", [1 - Z, X <= 0]),
        ("I(age & 1)", [AGE % 2]),
        ("age.map(lambda z: z % 5)", [AGE % 5]),
        ("ordered(k)", [(K - 2) / np.sqrt(2), (3 * (K - 2) ** 2 - 2) / np.sqrt(6)]),
        ("exp10(x) + log(age, 2)", [10**X, np.log2(AGE)]),
    ],
)
def test_terms(terms, columns):
    fit, expected = lp.clm(f"y ~ {terms}", DATA), by_hand(*columns)
    assert_allclose(fit.params, expected.params, rtol=1e-7)
    assert_allclose(fit.predict(DATA.head(3)), expected.predict().head(3), rtol=1e-7)


@pytest.mark.parametrize("option", ["scale", "nonparallel"])
def test_sub_formulas_are_read_alike(option):
    fit = lp.clm("y ~ z", DATA, **{option: "~ x^2"})
    expected = lp.clm("y ~ z", DATA.assign(square=X**2), **{option: "~ square"})
    assert_allclose(fit.params, expected.params)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("ev + (n - ev)", {}),
        ("cbind(ev, no)", {}),
        ("cbind(ev, n - ev)", {}),
        ("ev/n", {}),
        ("share", {"weights": "n"}),
        ("ev/n", {"weights": "n"}),
    ],
)
def test_counts(response, options):
    data = COUNTS.assign(share=[0.1, 0.3, 0])
    fit = lp.log_binomial(f"{response} ~ e", data, **options)
    assert_allclose(np.exp(fit.params), [0.1, 3])
    assert fit.bse["e"] == pytest.approx(np.sqrt(1 / 10 + 1 / 30 - 2 / 100))


@pytest.mark.parametrize(
    ("terms", "message"),
    [("x/t", "does not divide"), ("(x + z) * x", "crossed with itself is just x")],
)
def test_a_term_that_may_be_meant_as_arithmetic_is_pointed_out(terms, message):
    with pytest.warns(lp.LcpmWarning, match=message):
        lp.clm(f"y ~ {terms}", DATA)


def test_an_empty_reference_level_is_dropped_by_name():
    with pytest.warns(lp.LcpmWarning, match="levels 0 of .* have no rows"):
        fit = lp.clm("y ~ C(k, levels=[0, 1, 2, 3])", DATA)
    assert_allclose(fit.params, by_hand(K == 2, K == 3).params)


def test_a_response_ordered_in_the_formula():
    fit = lp.ppm("ordered(y, levels=c(4, 3, 2, 1)) ~ x", DATA)
    assert_allclose(fit.params, lp.ppm("I(5 - y) ~ x", DATA).params)


def test_a_proportion_without_trials_is_pointed_out():
    with pytest.warns(lp.LcpmWarning, match="looks like a proportion"):
        lp.log_binomial("share ~ 1", {"share": [0.1, 0.3]})


@pytest.mark.parametrize("fitter", [lp.ppm, lp.clm, lp.multinomial])
def test_an_offset_term_is_computed_for_new_rows(fitter):
    fit = fitter("y ~ x + offset(log(t))", DATA, offset=Z / 9)
    expected = fitter("y ~ x", DATA, offset=np.log(DATA["t"]) + Z / 9)
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.predict(DATA.tail(4), offset=Z.tail(4) / 9), expected.predict().tail(4))
    assert fit.marginal_effects()["variable"].unique().tolist() == ["x"]


def test_the_callers_own_function_comes_before_ours():
    def scale(x):
        return x / 10

    assert_allclose(lp.clm("y ~ scale(age)", DATA).params, by_hand(scale(AGE)).params)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ev + n - ev ~ e", r"events \+ \(n - events\)"),
        ("y ~ x - z", "removes nothing.*I.a - b."),
        ("y ~ age - 50", r"I\(age - 50\)"),
        ("y ~ age > 50", r"I\(age > 50\)"),
        ("y ~ I(age ^ k)", r"write \*\*"),
        ("y ~ I(k == 1 | 2)", "each condition in full"),
        ("y ~ x + (1 | g)", "random intercept.*cluster='g'"),
        ("y ~ s(age)", r"ns\(x, df=3"),
        ("y ~ as.Date(k)", r"as.Date\(\) is a function of R.*column of the data"),
        ("y ~ as.numeric(g)", "position of each level"),
        ("y ~ i.k", r"C\(k\)"),
        ("y ~ x z", "nothing joins x and z"),
        ("y ~ log(x", "is not closed"),
        ("y ~ x#z", "write an interaction as a:b"),
        ("y ~ C(g, 'b')", r"contr.treatment\('b'\)"),
        ("y ~ age(x)", "'age' is a column"),
        ("y ~ x + offset(g)", "offset 'g' is not one number"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_remedy(formula, message):
    with pytest.raises(lp.InputError, match=message):
        lp.ppm(formula, DATA.assign(ev=1, n=2, e=Z))


AWKWARD = [
    *("CD4+", "CD4-", "class", "1", "0", "C", "np", "scale", "kg/m²", "Age.group", "__other__"),
    *("a b", "a`b", "a:b", "[T.x]", "'", '"', "\\", "~", "#", "{x}", "ﬁ", "fi", "None", " ", "."),
]
TEMPLATES = [
    "{y} ~ {x} + {g} + scale({age}):{z}",
    "{y} ~ scale({x}) + scale({age}) + C({k}) * {z}",
    "{y} ~ I(center({x}) * center({x})) + C({g}, contr.sum) + np.log({age})",
    "{y} ~ bs({age}, df=4) + poly({x}, 2) + {g}:{z} + offset({t} / 9)",
]


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.filterwarnings("ignore:.*blank is taken as a level")
def test_names_change_no_number_and_rows_are_predicted_alone(seed):
    generator = np.random.default_rng(seed)
    letters = [*"".join(AWKWARD), "\n", "\t", "é", "名"]
    pool = {*AWKWARD, *("".join(generator.choice(letters, 3)) for _ in range(20))}
    names = dict(zip(DATA, generator.permutation(sorted(pool)).tolist(), strict=False))
    levels = generator.permutation(sorted(pool))[:3].tolist()
    renamed = DATA.assign(g=DATA["g"].astype("category").cat.rename_categories(levels))
    renamed = renamed.rename(columns=names)
    written = {old: f"`{new.replace('`', '``')}`" for old, new in names.items()}
    template = TEMPLATES[seed % len(TEMPLATES)]
    fit = lp.clm(template.format(**written), renamed)
    assert_allclose(fit.params, lp.clm(template.format(**{n: n for n in DATA}), DATA).params)
    subset = renamed.sample(generator.integers(1, 6), random_state=seed)
    assert_allclose(fit.predict(subset), fit.predict().loc[subset.index])
