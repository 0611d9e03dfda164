"""Fields whose shape the library's own models define."""

from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from fetalmcg.result import Result
from fetalmcg.settings import Settings


def validated(kind: type[serializers.Serializer[Any]], data: Any) -> dict[str, Any]:
    form = kind(data=data)
    form.is_valid(raise_exception=True)
    return dict(form.validated_data)


class ObjectField(serializers.JSONField):
    """A JSON object; in a multipart request, its text."""

    def to_internal_value(self, data: Any) -> Any:
        value = super().to_internal_value(data)
        if not isinstance(value, dict):
            raise serializers.ValidationError("This must be a JSON object.")
        return value


@extend_schema_field(Settings)  # type: ignore[arg-type]
class SettingsField(ObjectField):
    pass


@extend_schema_field(Result)  # type: ignore[arg-type]
class ResultField(serializers.JSONField):
    pass
