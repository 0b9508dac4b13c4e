"""The interfaces between activated sludge and digestion."""

from collections.abc import Iterator, Sequence

import casadi as ca

import flowsheet as fs
from components.media.adm1 import ADM1, BIOMASSES

_NITRATE_DEMAND = 40 / 14
"""The g of COD that reduce a g of nitrate nitrogen to gas."""
_FROM_DIGESTER = {"pH": "pH", "reaction temperature": "reaction_temperature"}


def _draw(pools: dict[str, fs.Expr], names: Sequence[str], demand: fs.Expr) -> fs.Expr:
    """Lower each named pool in turn until a demand is met, and return what is still owed."""
    for name in names:
        taken = ca.fmin(pools[name], demand)
        pools[name] = pools[name] - taken
        demand = demand - taken
    return demand


class _Interface(fs.Component):
    """A unit without volume between ASM1 and ADM1. Each port has the medium of its neighbour."""

    pH = fs.Input(7.0, "-", "The digester's pH. A Digester next to this unit sets it")
    reaction_temperature = fs.Input(35.0, "degC", "The digester's temperature. A Digester next to this unit sets it")

    def _media(self, sludge: str, digestion: str) -> tuple[fs.Medium, ADM1]:
        """Return the media of two ports, after checking that they are ASM1, or one with its species, and ADM1."""
        asm = getattr(self, sludge).medium
        adm = getattr(self, digestion).medium
        if not isinstance(adm, ADM1) or not {"X_BH", "X_ND", "i_XB", "i_XP"} <= asm.fields.keys():
            raise fs.FlowsheetError(
                f"{type(self).__name__} needs ASM1 at its {sludge} and ADM1 at its {digestion}, but has "
                f"{type(asm).__name__} and {type(adm).__name__}. Connect its {digestion} to a Digester."
            )
        return asm, adm


class ASM1ToADM1(_Interface):
    """Turns activated or primary sludge into a digester's feed, keeping its COD and nitrogen.

    Notes
    -----
    1. Oxygen and nitrate use up S_S, X_S and then biomass. The nitrate leaves as nitrogen gas.
    2. S_S becomes amino acids as far as S_ND allows, and sugars for the rest.
    3. X_S becomes protein as far as X_ND allows, and lipids and carbohydrates for the rest.
    4. Biomass becomes inerts, then protein as far as the nitrogen allows, then lipids and carbohydrates.
    5. ADM1's soluble inerts hold nitrogen, which is drawn from S_ND, X_ND and S_NH. Without it they become sugars.
    6. Inorganic carbon keeps the stream's charge at the digester's pH, and strong ions are set against that charge.

    The benchmark gives the strong ions of step 6 the sign of that charge, so its feed is not neutral. `neutral=True`
    gives them the opposite sign, which raises the pH of BSM2's digester from 7.26 to 7.33. ASM1 knows no carbon, so
    carbon is not kept. A demand of step 1 that cannot be met is dropped, and shows as an error in the COD balance.

    References
    ----------
    Nopens et al. (2009), "An ASM/ADM model interface for dynamic plant-wide simulation", Water Research 43.

    Examples
    --------
    >>> ASM1ToADM1(neutral=True)
    ASM1ToADM1(neutral=True)
    """

    degradable_biomass = fs.Parameter(0.68, "-", "Share of activated biomass that can be digested", min=0, max=1)
    lipids_of_substrate = fs.Parameter(0.7, "-", "Share of lipids in what X_S leaves after protein", min=0, max=1)
    lipids_of_biomass = fs.Parameter(0.4, "-", "Share of lipids in what biomass leaves after protein", min=0, max=1)
    neutral = fs.Option(False, "Whether the strong ions make the feed neutral, which the benchmark's do not")
    temperature = fs.Variable("degC", "Temperature of the sludge")
    inlet = fs.Inlet(any_medium=True)
    outlet = fs.Outlet(any_medium=True, takes=_FROM_DIGESTER, gives={"warmth": "temperature"})

    def equations(self) -> Iterator[fs.Eq | fs.Limit]:
        asm, adm = self._media("inlet", "outlet")
        organics, nitrogen = self._organics(asm, adm)
        inorganic = nitrogen / 14_000
        ions = adm.speciation(self.pH, self.reaction_temperature)
        charge = (self.inlet.S_NH - self.inlet.S_NO) / 14_000 - self.inlet.S_ALK / 1000
        strong = (-charge if self.neutral else charge) - ions.water
        c = {name: cod / 1000 for name, cod in organics.items()}
        c["S_IN"] = inorganic
        c["S_IC"] = ((1 - ions.ammonia) * inorganic - charge) / ions.bicarbonate
        c["S_cat"] = ca.fmax(strong, 0)
        c["S_an"] = ca.fmax(-strong, 0)
        yield fs.Eq(self.outlet.flow, self.inlet.flow)
        yield fs.Eq(self.outlet.c, adm.vector(c))
        yield fs.Eq(self.temperature, asm.temperature_of(self.inlet.c))
        yield fs.Limit(
            c["S_IC"],
            min=0,
            message="the sludge has too little alkalinity to keep its charge, so its S_IC is {value} kmol/m3",
            advice="Give the influent its S_ALK, or dose alkalinity.",
            warn=True,
        )

    def _organics(self, asm: fs.Medium, adm: ADM1) -> tuple[dict[str, fs.Expr], fs.Expr]:
        """Return ADM1's organic species and the nitrogen that is left over, all in g/m3."""
        in_protein = 14 * adm.N_aa
        in_inerts = 14 * adm.N_I
        left = {name: getattr(self.inlet, name) for name in asm.species}
        _draw(left, ["S_S", "X_S", "X_BH", "X_BA"], left["S_O"] + _NITRATE_DEMAND * left["S_NO"])
        biomass = left["X_BH"] + left["X_BA"]
        left["S_NH"] += asm.i_XB * (self.inlet.X_BH + self.inlet.X_BA - biomass)

        amino_acids = ca.fmin(left["S_S"], left["S_ND"] / in_protein)
        left["S_ND"] -= in_protein * amino_acids
        from_substrate = ca.fmin(left["X_S"], left["X_ND"] / in_protein)
        left["X_ND"] -= in_protein * from_substrate

        digestible = self.degradable_biomass * biomass
        inerts = left["X_I"] + left["X_P"] + biomass - digestible
        left["X_ND"] += asm.i_XB * biomass + asm.i_XP * (left["X_I"] + left["X_P"]) - in_inerts * inerts
        from_biomass = ca.fmin(digestible, ca.fmax(left["X_ND"], 0) / in_protein)
        left["X_ND"] -= in_protein * from_biomass

        owed = _draw(left, ["S_ND", "X_ND", "S_NH"], in_inerts * left["S_I"])
        unsupplied = ca.if_else(owed > 0, ca.fmin(owed / in_inerts, left["S_I"]), 0)
        substrate_rest = left["X_S"] - from_substrate
        biomass_rest = digestible - from_biomass
        lipids = self.lipids_of_substrate * substrate_rest + self.lipids_of_biomass * biomass_rest
        organics = {
            "S_su": left["S_S"] - amino_acids + unsupplied,
            "S_aa": amino_acids,
            "S_I": left["S_I"] - unsupplied,
            "X_pr": from_substrate + from_biomass,
            "X_li": lipids,
            "X_ch": substrate_rest + biomass_rest - lipids,
            "X_I": inerts,
        }
        return organics, left["S_NH"] + left["S_ND"] + left["X_ND"]

    def holdup(self) -> fs.Holdup:
        asm = self.inlet.medium
        gases = [self.inlet.flow * self.inlet.S_NO * (name == "N2") for name in asm.gases]
        return fs.Holdup(
            0, self.inlet.c, reacts=False, medium=asm, losses={"gas": (0, ca.vertcat(asm.vector({}), *gases))}
        )


class ADM1ToASM1(_Interface):
    """Turns digested sludge into ASM1's species, keeping its nitrogen and charge, and its COD but for dissolved gas.

    Notes
    -----
    Soluble substrates become S_S, and particulate ones X_S, each with its nitrogen as S_ND and X_ND. The digester's
    biomass becomes X_S and X_P. Nitrogen that is left over becomes S_NH, and S_ALK keeps the charge. Dissolved methane
    and hydrogen are stripped, and count as gas in the mass balance.

    Where ASM1 carries a temperature, the sludge has given up the digester's heat, and leaves at that of its feed.

    References
    ----------
    Nopens et al. (2009), "An ASM/ADM model interface for dynamic plant-wide simulation", Water Research 43.

    Examples
    --------
    >>> ADM1ToASM1().degradable_biomass
    0.79
    """

    degradable_biomass = fs.Parameter(0.79, "-", "Share of the digester's biomass that becomes X_S", min=0, max=1)
    temperature = fs.Input(15.0, "degC", "Temperature of the sludge. A Digester upstream sets it to that of its feed")
    inlet = fs.Inlet(any_medium=True, takes=_FROM_DIGESTER | {"warmth": "temperature"})
    outlet = fs.Outlet(any_medium=True)

    def equations(self) -> Iterator[fs.Eq]:
        asm, adm = self._media("outlet", "inlet")

        def cod(*names: str) -> fs.Expr:
            return 1000 * sum(getattr(self.inlet, name) for name in names)

        degradable = self.degradable_biomass * cod(*BIOMASSES)
        c = {
            "S_I": cod("S_I"),
            "S_S": cod("S_su", "S_aa", "S_fa", "S_va", "S_bu", "S_pro", "S_ac"),
            "X_I": cod("X_I"),
            "X_S": cod("X_c", "X_ch", "X_pr", "X_li") + degradable,
            "X_P": cod(*BIOMASSES) - degradable,
            "S_ND": 14 * adm.N_aa * cod("S_aa"),
            "X_ND": 14 * (adm.N_xc * (cod("X_c") + degradable) + adm.N_aa * cod("X_pr")),
        }
        c["S_NH"] = self.inlet.TN - c["S_ND"] - c["X_ND"] - asm.i_XP * (c["X_I"] + c["X_P"])
        charges = adm.vector(adm.speciation(self.pH, self.reaction_temperature).charges)
        c["S_ALK"] = c["S_NH"] / 14 - 1000 * ca.dot(charges, self.inlet.c)
        yield fs.Eq(self.outlet.flow, self.inlet.flow)
        yield fs.Eq(self.outlet.c, asm.vector(c | dict.fromkeys(asm.clean_water, self.temperature)))

    def holdup(self) -> fs.Holdup:
        adm = self.inlet.medium
        stripped = self.inlet.flow * adm.vector({"S_h2": self.inlet.S_h2, "S_ch4": self.inlet.S_ch4})
        return fs.Holdup(0, self.inlet.c, reacts=False, medium=adm, losses={"gas": (0, stripped)})
