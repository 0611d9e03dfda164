"""Subjects, and their erasure."""

from typing import Any

from django.db.models import QuerySet
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from fetalmcg_backend.api.downloads import Audited
from fetalmcg_backend.models import Subject
from fetalmcg_backend.services import audit, erasure


class SubjectSerializer(serializers.ModelSerializer[Subject]):
    site = serializers.CharField(source="site.code")

    class Meta:
        model = Subject
        fields = ["id", "site", "code", "sessions"]


class SubjectViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, Audited[Subject]):
    queryset = Subject.objects.none()
    serializer_class = SubjectSerializer

    def get_queryset(self) -> QuerySet[Subject]:
        if self.action == "list":
            audit.record_at_sites(self.request.user, audit.Action.VIEW, "the list of subjects")
        subjects = Subject.objects.visible_to(self.request.user).select_related("site").prefetch_related("sessions")
        return subjects.order_by("code", "pk")

    @extend_schema(responses={200: OpenApiTypes.OBJECT})
    def destroy(self, request: Request, **_: Any) -> Response:
        """Erase her everywhere, for good. Frozen releases that hold her values are marked."""
        return Response({"releases_marked": erasure.erase_subject(user=request.user, subject=self.get_object())})
