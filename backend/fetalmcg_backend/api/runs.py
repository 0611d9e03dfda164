"""Runs: one analysis each."""

from typing import Any

from django.db.models import QuerySet
from django.http import FileResponse, Http404
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request

from fetalmcg_backend.api.fields import ResultField, SettingsField
from fetalmcg_backend.models import Run


class RunSummarySerializer(serializers.ModelSerializer[Run]):
    settings = SettingsField()

    class Meta:
        model = Run
        fields = ["id", "status", "stage", "attempts", "error", "created", "finished", "settings"]


class RunSerializer(RunSummarySerializer):
    result = ResultField(allow_null=True)

    class Meta(RunSummarySerializer.Meta):
        fields = [*RunSummarySerializer.Meta.fields, "session", "input_sha256", "code_version", "result"]


class RunViewSet(mixins.RetrieveModelMixin, viewsets.GenericViewSet[Run]):
    queryset = Run.objects.none()
    serializer_class = RunSerializer

    def get_queryset(self) -> QuerySet[Run]:
        return Run.objects.visible_to(self.request.user)

    @extend_schema(responses=OpenApiTypes.OBJECT)
    @action(detail=True)
    def evidence(self, request: Request, **_: Any) -> FileResponse:
        """The series and meshes that the report's figures draw."""
        if not (evidence := self.get_object().evidence):
            raise Http404
        return FileResponse(evidence.open("rb"), content_type="application/json")
