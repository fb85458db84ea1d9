"""What a campaign has learned, as data."""

import json
from dataclasses import asdict, dataclass, field

from skal._explanation.words import in_words
from skal._utils.public import public
from skal._utils.types import Plain


@public("skal")
@dataclass(frozen=True, kw_only=True, repr=False)
class Explanation:
    """What `AugLagOptimizer.explain` finds, in the user's units and signs. Print it for the words.

    An *output* here is any objective, measured output or limited formula.

    Attributes
    ----------
    advice : {"go on", "repeat", "stop"}
        To stop means that more runs are unlikely to pay, and never that the optimum is global.
    reason : str
        Why that is the advice.
    repeat : int or None
        The id of the run to repeat.
    expected_gain : dict of float
        By objective, what ten more runs are expected to gain. Empty if the models cannot tell.
    answer : dict or None
        The ``"id"`` and ``"setting"`` of the run in ``result_`` if that is valid, with its
        ``"objectives"`` and their ``"std"`` by name. Under noise these are the models' estimates.
        Otherwise ``"readings"`` has those that were told as texts, like ``"<0.01"``, if any were.
    on_bounds : dict
        "lower" or "upper" for each variable that matters, and is at that bound in the answer.
    suspects : list of dict
        Under noise, each reading that the models leave out: the run's ``"id"``, the ``"output"``,
        what it ``"read"``, what was ``"expected"`` with the ``"std"`` of one reading, and the ids
        of its ``"repeats"``.
    noise : dict of dict
        Under noise, for each measured output: ``"pass_fail"``, or else from eight readings on the
        ``"std"`` of one reading within a block. With `blocks`, ``"blocks"`` has the ``"std"`` of
        their offsets. Where they are found, ``"uneven"`` has a ``"variable"`` and the noise's
        ``"std"`` at two ``"values"`` of it, and ``"drift"`` has a ``"column"``, or None for the
        order of the runs, and the ``"size"`` of the offset between its ``"highest"`` and
        ``"lowest"`` values or runs. ``"is_label"`` says that the column could serve as `blocks`.
    passes : dict of float
        For each noisy objective or limit that passes or fails, the answer's chance of passing.
    runner_up : dict or None
        As in ``result_``.
    front : list of dict
        With several objectives, the same as `answer` for each run of the front, in order along it.
    skill : dict of float
        By output, the leave-one-out R² of its model: 1 is perfect, and 0 is what the mean scores.
        It is NaN if the readings are too few or all alike. A known objective has none. `suspects`
        do not count.
    importance : dict of dict of float
        By output and variable, the largest first: the share of the output's variation over the
        region that involves the variable, which is its total Sobol index. The inner dict is empty
        where the model is not clearly better than the mean.
    effects : dict of dict of dict
        In the same order: the output's ``"means"`` at some ``"values"`` of the variable, averaged
        over the others, and a ``"direction"``. That is "rises", "falls", "peak", "trough", "wavy",
        "choices", "mixed" if it mostly depends on other variables, "none", "unsure" if the runs
        neither show an effect nor rule one out, or "unvaried" if it was the same in every run. The
        share of those last two is a guess. ``"made_up"`` says that other variables had to make up
        for its changes, as in a mixture.
    doubt : dict of float
        For each output that is ranked, the share of its variation that its model is unsure of.
    limits : dict of dict
        For each limit, once there is an answer: its ``"text"``, the answer's ``"margin"``, and
        whether it ``"binds"``, which is None if it is too early to say. Moving it to ``"eased_to"``
        would bring ``"gain"``, by objective. ``"gain_per_unit"`` is the Lagrange multiplier; it is
        empty where the gain comes in a jump, as among choices. ``"read_margin"`` is the margin of
        the answer's own reading. If the limit cuts a front, ``"cuts_front"`` has the objectives of
        the best trade-off that it alone rules out.

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> opt = AugLagOptimizer([(0, 1), (0, 1)], constraints=["load <= 3"], max_evals=20)
    >>> said = opt.fit(lambda x: (-10 * x[0] + 0.1 * x[1], [5 * x[0]])).explain()
    >>> said.effects["f"]["x0"]["direction"], round(said.importance["f"]["x0"], 1)
    ('falls', 1.0)
    >>> round(said.limits["load"]["gain_per_unit"]["f"], 1)
    2.0
    """

    advice: str
    reason: str
    repeat: int | None = None
    expected_gain: dict[str, float] = field(default_factory=dict)
    answer: Plain | None = None
    runner_up: Plain | None = None
    front: list[Plain] = field(default_factory=list)
    skill: dict[str, float] = field(default_factory=dict)
    importance: dict[str, dict[str, float]] = field(default_factory=dict)
    effects: dict[str, dict[str, Plain]] = field(default_factory=dict)
    doubt: dict[str, float] = field(default_factory=dict)
    limits: dict[str, Plain] = field(default_factory=dict)
    on_bounds: dict[str, str] = field(default_factory=dict)
    suspects: list[Plain] = field(default_factory=list)
    noise: dict[str, Plain] = field(default_factory=dict)
    passes: dict[str, float] = field(default_factory=dict)

    def __setstate__(self, state: Plain) -> None:
        vars(self).update(vars(NOTHING_YET) | state)  # An older pickle lacks the newer attributes.

    def to_dict(self) -> Plain:
        """Return the attributes as JSON data, with None for a number that is not finite."""
        plain: Plain = json.loads(json.dumps(asdict(self)), parse_constant=lambda _: None)
        return plain

    def __str__(self) -> str:
        return "\n".join(in_words(self))

    __repr__ = __str__


NOTHING_YET = Explanation(advice="go on", reason="There are no results to learn from yet.")
