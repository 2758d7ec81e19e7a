"""What the tables of a plan are made of."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pyteh.errors import listing, suggestion


def _label(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value  # a numpy scalar from the data
    if not isinstance(value, str | int | float):
        raise ValueError(f"is {value!r}, but must be a label: text, a number, true or false.")
    return value


def _as_tuple(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise ValueError(f"is {value!r}, but must be a list in square brackets.")
    return tuple(value)


def _one_or_more(value: Any) -> Any:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


AS_LIST = BeforeValidator(_as_tuple)
Label = Annotated[str | bool | int | float, BeforeValidator(_label)]
Labels = Annotated[tuple[Label, ...], BeforeValidator(_one_or_more)]
Names = Annotated[tuple[str, ...], AS_LIST]
Count = Annotated[int, Field(ge=1)]
Fraction = Annotated[float, Field(gt=0, lt=1)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                allowed = listing(cls.model_fields, 30) or "none"
                raise ValueError(
                    f"has the unknown key {key!r}.{suggestion(key, cls.model_fields)} "
                    f"Its keys are: {allowed}."
                )
        return given

    def arguments(self, *without: str) -> dict[str, Any]:
        """The keys as keyword arguments. A key's `serialization_alias` is the argument's name."""
        return self.model_dump(by_alias=True, exclude_none=True, exclude=set(without))
