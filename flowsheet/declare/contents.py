"""What a medium is declared from: substances, their contents, and the totals over those contents."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Self, TypeAlias

from flowsheet.declare.fields import Field
from flowsheet.errors import FlowsheetError
from flowsheet.typing import Expr

Content: TypeAlias = float | str | Callable[..., Expr]
"""An amount per unit of a substance: a number, the name of a parameter, or a function of the medium."""


class Declaration(Field):
    """A field of a medium that takes no value, and so stands for itself."""

    def initial(self, name: str) -> Self:
        return self


class Substance(Declaration):
    """Anything that a process makes or uses."""

    def __init__(self, unit: str, doc: str, contents: dict[str, Content]) -> None:
        super().__init__(doc)
        self.unit = unit
        self.contents = contents


class Species(Substance):
    """A substance that the water carries.

    Each content is per unit of the species. It is a number, the name of a parameter, or a function of the medium. So a
    species in kg COD/m3 has `cod=1000`.

    Parameters
    ----------
    unit : str
        The unit of its concentration.
    doc : str
        What it is, for results and reports.
    particulate : bool
        Whether it settles, and is held back by thickeners and membranes.
    cod : float, str or callable
        Chemical oxygen demand, in g. That of an electron acceptor is negative: oxygen -1, nitrate nitrogen -4.57.
    nitrogen : float, str or callable
        Nitrogen, in g.
    tss : float, str or callable
        Suspended solids, in g.
    charge : float, str or callable
        Charge, in mol.
    bod : float, str or callable
        Five-day biochemical oxygen demand, in g.
    start : float
        The concentration at which units start.
    nominal : float, optional
        The smallest concentration that must be resolved to the relative tolerance. By default it follows from the
        inputs and the start values.
    **contents : float, str or callable
        `phosphorus` and `carbon`, in g; `raw_bod`, the BOD5 in untreated water where that differs from `bod`; and any
        content for which the medium declares a `Conserved` or a `Composite`.

    Examples
    --------
    >>> Species("g/m3", "Phosphate", phosphorus=1, charge=-1.5 / 31).contents["phosphorus"]
    1
    """

    def __init__(
        self,
        unit: str = "g/m3",
        doc: str = "",
        *,
        particulate: bool = False,
        cod: Content = 0.0,
        nitrogen: Content = 0.0,
        tss: Content = 0.0,
        charge: Content = 0.0,
        bod: Content = 0.0,
        start: float = 0.0,
        nominal: float | None = None,
        **contents: Content,
    ) -> None:
        usual = {"cod": cod, "nitrogen": nitrogen, "tss": tss, "charge": charge, "bod": bod}
        super().__init__(unit, doc, usual | contents)
        self.particulate = particulate
        self.start = start
        self.nominal = nominal


class Gas(Substance):
    """A product that leaves the water at once. It has no state, but counts in every balance.

    Parameters
    ----------
    unit : str
        The unit of its stoichiometric coefficients.
    doc : str
        What it is.
    cod : float, str or callable
        Chemical oxygen demand per unit, in g.
    nitrogen : float, str or callable
        Nitrogen per unit, in g.
    **contents : float, str or callable
        Further contents, as those of a `Species`.

    Examples
    --------
    >>> Gas("g/m3", "Carbon dioxide", carbon=12 / 44).doc
    'Carbon dioxide'
    """

    def __init__(
        self, unit: str = "g/m3", doc: str = "", *, cod: Content = 0.0, nitrogen: Content = 0.0, **contents: Content
    ) -> None:
        super().__init__(unit, doc, {"cod": cod, "nitrogen": nitrogen} | contents)


class Condition(Field):
    """A local circumstance that rates may read beside the species, such as wall area per volume.

    A unit that knows it passes it to `medium.rates` by name. In any other unit it has its default.

    Parameters
    ----------
    default : float
        Its value in a unit that does not give it.
    unit : str
        Its unit.
    doc : str
        What it is.

    Examples
    --------
    >>> Condition(0.0, "1/m", "Wetted wall per volume").default
    0.0
    """

    def __init__(self, default: float, unit: str, doc: str = "") -> None:
        super().__init__(doc)
        self.default = default
        self.unit = unit


class Conserved(Declaration):
    """A quantity that no process may create. The field's name is the content that species give.

    It solves the `?` of a process matrix, and has a column in `medium.conservation()` and rows in every mass balance.

    Parameters
    ----------
    label : str, optional
        Its name in those tables. By default it is the field's name.
    unit : str
        The unit of the content.
    doc : str
        What it is.
    balanced : bool
        Whether mass balances list it.

    Examples
    --------
    >>> import flowsheet as fs
    >>> class Sulfate(fs.Medium):
    ...     sulfur = fs.Conserved("S")
    ...     SO4 = fs.Species(sulfur=32 / 96)
    >>> list(Sulfate().conserved)
    ['COD', 'N', 'S', 'charge']
    """

    def __init__(self, label: str | None = None, unit: str = "g", doc: str = "", *, balanced: bool = True) -> None:
        super().__init__(doc)
        self.label = label
        self.unit = unit
        self.balanced = balanced


class Composite(Declaration):
    """A weighted sum of species, which every stream and volume offers under the field's name.

    Parameters
    ----------
    weights : str or dict
        The content to sum, or the weight of each species. A weight takes the forms of a content.
    unit : str
        The unit of the sum.
    doc : str
        What it is, for results and reports.
    acceptors : bool
        Whether species of negative COD count. They do not in a laboratory's COD or Kjeldahl nitrogen.
    particulate : bool, optional
        True to sum the particulates alone, and False for the filtered sample.
    raw : str, optional
        A content that replaces `weights` in untreated water, if some species gives it.

    Raises
    ------
    FlowsheetError
        If `weights` is neither a name nor a dict.

    Examples
    --------
    >>> import flowsheet as fs
    >>> class Sewage(fs.Medium):
    ...     S = fs.Species(cod=1)
    ...     X = fs.Species(cod=1, particulate=True)
    ...     SCOD = fs.Composite("cod", doc="Filtered COD", particulate=False)
    >>> Sewage().composite("SCOD", {"S": 80, "X": 300})
    80.0
    """

    def __init__(
        self,
        weights: str | Mapping[str, Content],
        unit: str = "g/m3",
        doc: str = "",
        *,
        acceptors: bool = True,
        particulate: bool | None = None,
        raw: str | None = None,
    ) -> None:
        super().__init__(doc)
        if not isinstance(weights, str | Mapping):
            raise FlowsheetError(f"A Composite sums a content such as 'cod', or a dict of weights, not {weights!r}.")
        self.weights = weights
        self.unit = unit
        self.acceptors = acceptors
        self.particulate = particulate
        self.raw = raw


STANDARD_CONSERVED: Mapping[str, Conserved] = MappingProxyType(
    {
        "cod": Conserved("COD"),
        "nitrogen": Conserved("N"),
        "phosphorus": Conserved("P"),
        "carbon": Conserved("C"),
        # Few units keep track of the ions that they add, so a plant's balance of charge would say little.
        "charge": Conserved("charge", "mol", balanced=False),
    }
)
"""What a medium conserves without declaring it, by content. A declaration of the same name replaces one."""

STANDARD_COMPOSITES: Mapping[str, Composite] = MappingProxyType(
    {
        "TSS": Composite("tss", doc="Total suspended solids"),
        "COD": Composite("cod", doc="Chemical oxygen demand", acceptors=False),
        "BOD5": Composite("bod", doc="Five-day biochemical oxygen demand", raw="raw_bod"),
        "TKN": Composite("nitrogen", doc="Total Kjeldahl nitrogen", acceptors=False),
        "TN": Composite("nitrogen", doc="Total nitrogen"),
        "TP": Composite("phosphorus", doc="Total phosphorus"),
    }
)
"""The composites that a medium has without declaring them. A declaration of the same name replaces one."""
