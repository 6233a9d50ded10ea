"""A cost model, as a study's `costs` section holds it."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypedDict

from pydantic import Field, WithJsonSchema, field_validator

from ..model.document import Name, Names, Number
from ..schema import Schema

DIRECT_COST = "direct_cost"  # the driver that shares an overhead by what each centre spends on bought items

# These bound what one request can ask for.
_LONGEST_CURRENCY = 10  # characters
_MAX_SCENARIOS = 50  # each may simulate every regime twice

Amount = Annotated[str, WithJsonSchema({"type": ["string", "number"]})]  # an expression, which may be a bare number


class CarriedAmount(Schema):
    """An amount that streams carry."""

    streams: Names = Field(default_factory=list)
    component: Name | None = Field(None, description="Counts only this part of the streams.")
    quantity: Name = Field("flow", description="Or another rate of theirs, such as dry_flow or volume_flow.")
    per: Name | None = Field(None, description="The unit that is priced, such as t or MWh. Default: the flowsheet's.")


class ConsumedAmount(CarriedAmount):
    """An amount that work centres use.

    A stream counts for the centre that it enters, or else for the one that it leaves.
    """

    energy: Names = Field(default_factory=list, description="Units whose power or duty counts.")
    amounts: dict[Name, Amount] = Field(default_factory=dict, description="By centre: an expression, per hour.")


class Item(ConsumedAmount):
    """Something that is bought, or paid for to be taken away. A negative price is a credit."""

    price: Number


class Utility(ConsumedAmount):
    """Something that one centre makes for others. Its price is what passes all that centre's costs on."""

    made_by: Name


class Product(CarriedAmount):
    """Something that the plant makes to sell."""

    amount: Amount | None = Field(None, description="An expression, per hour, instead of streams.")
    price: Number | None = Field(None, description="Without one there are no margins.")


class Overhead(Schema):
    """A fixed cost, which the centres share in proportion to a driver."""

    cost: Number = Field(description="Per hour.")
    driver: Any = Field(DIRECT_COST, description="An item, a utility, direct_cost, or an expression for each centre.")

    @field_validator("driver")
    @classmethod
    def _name_or_table(cls, driver: Any) -> str | dict[str, str]:
        """Accept a name, or a share for each centre. A share is kept as text, since it may be an expression."""
        if isinstance(driver, dict) and driver:
            return {str(centre): str(share) for centre, share in driver.items()}
        if not isinstance(driver, str):
            raise ValueError("expected the name of an item or a utility, or a number or expression for each centre.")
        return driver


class Scenario(Schema):
    """Other prices, another plant, or both."""

    prices: dict[Name, Number] = Field(default_factory=dict, description="Of items, products and overheads.")
    change: dict[Name, Number] = Field(default_factory=dict, description="Variables that take a new value.")
    hold: Names = Field(default_factory=list, description="Variables that keep each regime's mean value.")


class CostModel(Schema):
    """The work centres of a plant, and the prices of what it buys and sells."""

    currency: Annotated[str, Field(max_length=_LONGEST_CURRENCY)] = "$"
    centres: dict[Name, Names] = Field(default_factory=dict, description="Each one's units. Default: one for all.")
    products: dict[Name, Product] = Field(min_length=1, description="Costs are stated per unit of the first.")
    items: dict[Name, Item] = Field(default_factory=dict)
    utilities: dict[Name, Utility] = Field(default_factory=dict)
    overheads: dict[Name, Overhead] = Field(default_factory=dict)
    what_if: dict[Name, Scenario] = Field(default_factory=dict, max_length=_MAX_SCENARIOS)


class CostModelKeywords(TypedDict, total=False):
    """The fields of `CostModel`, as keyword arguments."""

    currency: str
    centres: Mapping[str, str | Sequence[str]]
    products: Mapping[str, Mapping[str, Any] | Product]
    items: Mapping[str, Mapping[str, Any] | Item]
    utilities: Mapping[str, Mapping[str, Any] | Utility]
    overheads: Mapping[str, Mapping[str, Any] | Overhead]
    what_if: Mapping[str, Mapping[str, Any] | Scenario]
