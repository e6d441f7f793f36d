"""What the report says in words."""

from dataclasses import dataclass, field


@dataclass
class Findings:
    concerns: list[str] = field(default_factory=list)
    """Empty if all is well."""
    remarks: list[str] = field(default_factory=list)
    """Worth knowing, but no fault of the station."""
    figures: dict[str, str] = field(default_factory=dict)

    def tell(self, text: str, *, is_concern: bool) -> None:
        (self.concerns if is_concern else self.remarks).append(text)
