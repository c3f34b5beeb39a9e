"""Named types for numpy's records, in which kernels keep the state that they change."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

Int8 = Annotated[int, np.int8]
UInt8 = Annotated[int, np.uint8]
Int32 = Annotated[int, np.int32]
UInt32 = Annotated[int, np.uint32]

_PLAIN = {int: np.int64, float: np.float64}
Member = TypeVar("Member")


class Structs(np.ndarray[Any, np.dtype[np.void]], Generic[Member]):
    """The type, for annotations, of an array of records."""

    if TYPE_CHECKING:  # A record, a column or more records.

        def __getitem__(self, index: Any) -> Any: ...


class Struct:
    """The type of a record. Each field is an `int`, a `float`, or `Annotated` with its dtype."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        kinds = cls.__annotations__.items()
        fields = [(name, _PLAIN.get(kind) or kind.__metadata__[0]) for name, kind in kinds]
        cls.dtype = np.dtype(fields, align=True)

    @classmethod
    def new(cls, *fields: float) -> Self:
        """Return a record with these values in all its fields, or else with zeros."""
        return cast(Self, (cls.table([fields]) if fields else cls.zeros(1))[0])

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...]) -> Structs[Self]:
        """Return an array of records."""
        return cast("Structs[Self]", np.zeros(shape, cls.dtype))

    @classmethod
    def table(cls, rows: Sequence[tuple[float, ...]]) -> Structs[Self]:
        """Return an array of records with these values."""
        return cast("Structs[Self]", np.array(rows, cls.dtype))

    if TYPE_CHECKING:  # Kernels write `record.field`, but Python must write `record["field"]`.

        def __getitem__(self, field: str) -> Any: ...

        def __setitem__(self, field: str, value: object) -> None: ...
