"""The options of a doubly robust analysis, and the call that a reader can copy to run one."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from lcpm_py.arguments.choices import EffectMissing, EffectPopulation
from lcpm_py.cautions import Phrase, code
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError, require_choice
from lcpm_py.messages import either, same_data, series, shell_word, show, spell


@dataclass(frozen=True)
class Plan:
    """What the user has said about the exposure, and how and for whom its effect is wanted."""

    exposure: str | None = None
    reference: Hashable | None = None
    randomized: bool = False
    propensity: str | None = None
    flexible: bool = False
    population: str = "all"
    missing: str = "drop"
    dropout: str | None = None
    check: bool = True
    correction: str | None = None
    alpha: float = 0.05

    def __post_init__(self) -> None:
        for option in ("randomized", "flexible", "check"):
            require_choice(option, getattr(self, option), (False, True))
        require_choice("population", self.population, get_args(EffectPopulation))
        require_choice("missing", self.missing, get_args(EffectMissing))
        if self.randomized and self.propensity is not None:
            raise InputError(
                "In a randomised trial the chance of each arm is a constant, so "
                f"{spell('propensity')} has no use. Leave out one or the other."
            )
        if self.randomized and self.population != "all":
            raise InputError.about(
                "population",
                self.population,
                "is for observational data. The arms of a randomised trial are samples of one "
                "population, so leave it out.",
            )
        if self.dropout is not None and self.missing != "weight":
            raise InputError(
                f"{spell('dropout')} is the model behind {spell('missing', 'weight')}. Add that, "
                "or leave it out."
            )

    def call(self, data: ModelData) -> Phrase:
        """The call that carries out this plan on the same data."""
        given = data.response.options
        order = None if given.order is None else list(given.order)
        options = {"event": given.event, "order": order, "reverse": given.reverse or None}
        return self.call_with(data, data.formula, options)

    def call_with(self, data: ModelData, formula: str, further: Mapping[str, Any]) -> Phrase:
        """The call for any formula, with `further` options and those of the data's sampling."""
        defaults = vars(Plan())
        chosen = {name: value for name, value in vars(self).items() if value != defaults[name]}
        sampling, unnamed = _sampling_options(data)
        options = {k: v for k, v in {**further, **sampling, **chosen}.items() if v is not None}
        flags = [_flag(name, value) for name, value in options.items()]
        arguments = [f"{name}={show(value)}" for name, value in options.items()]
        call = either(
            f"lcpm_py.exposure_effect({', '.join([show(formula), 'data', *arguments])})",
            f"`{' '.join(['lcpm effect', same_data(), shell_word(formula), *flags])}`",
        )
        # The command repeats the flags of a design by itself.
        return code(call), either(f", with the same {series(unnamed)}", "") if unnamed else ""


def _flag(name: str, value: Any) -> str:
    if isinstance(value, bool) and name not in ("event", "reference"):
        return f"--{name}" if value else f"--no-{name}"
    return spell(name, value)


def _sampling_options(data: ModelData) -> tuple[dict[str, Any], list[str]]:
    """The options that weight and cluster the rows, and words for those given as arrays."""
    if data.is_survey:
        return {}, ["design"]
    options: dict[str, Any] = {"weights": data.weights_name}
    unnamed = []
    if data.weights_name == "(weights)":
        options, unnamed = {}, ["weights"]
    if data.sampling is not None:
        if (columns := data.sampling.unit_columns) is None:
            unnamed.append("clusters")
        else:
            options["cluster"] = columns[0] if len(columns) == 1 else list(columns)
    return options, unnamed
