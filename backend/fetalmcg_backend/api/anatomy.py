"""A session's ultrasound: its images, a preview of the anatomy, and new versions of the landmarks."""

from typing import Any

from django.http import Http404, HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import parsers, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from fetalmcg_backend.api.downloads import Audited
from fetalmcg_backend.api.fields import ObjectField, validated
from fetalmcg_backend.models import Revision, Session
from fetalmcg_backend.selectors.scans import scan_image, scan_index
from fetalmcg_backend.services import revisions


class EditsSerializer(serializers.Serializer[None]):
    edits = ObjectField(help_text="Any of fetuses, fiducials_mm and fiducial_frames, as in session.json")
    confirmed = serializers.BooleanField(default=False, help_text="Keep sizes that are implausible for the age")
    registered = serializers.BooleanField(default=False, help_text="In a preview, also place it under the sensors")


class RevisionSerializer(serializers.ModelSerializer[Revision]):
    class Meta:
        model = Revision
        fields = ["number", "created", "manifest"]


class AnatomyRoutes(Audited[Session]):
    @extend_schema(responses=OpenApiTypes.OBJECT)
    @action(detail=True)
    def scan(self, request: Request, **_: Any) -> Response:
        """The geometry of the compounded volume and of the frames."""
        if (index := scan_index(self.get_object())) is None:
            raise Http404
        return Response({name: value for name, value in index.items() if name not in ("starts", "skin_mm")})

    @extend_schema(operation_id="sessions_scan_image", responses={(200, "image/jpeg"): OpenApiTypes.BINARY})
    @action(detail=True, url_path=r"scan/(?P<series>[a-z]+)/(?P<index>[0-9]{1,6})")
    def image(self, request: Request, series: str, index: str, **_: Any) -> HttpResponse:
        """One slice along `i`, `j` or `k`, or one of the `frames`."""
        if (image := scan_image(self.get_object(), series, int(index))) is None:
            raise Http404
        return HttpResponse(image, content_type="image/jpeg", headers={"Cache-Control": "private, no-cache"})

    @extend_schema(request=EditsSerializer, responses=OpenApiTypes.OBJECT)
    @action(detail=True, methods=["post"], parser_classes=[parsers.JSONParser])
    def preview(self, request: Request, **_: Any) -> Response:
        """The anatomy that these edits would give. Nothing is stored."""
        from fetalmcg.ultrasound import preview

        session, sent = self.get_object(), validated(EditsSerializer, request.data)
        manifest, index = revisions.edited(session, sent["edits"]), scan_index(session)
        return Response(
            preview.under_sensors(manifest, index or {}) if sent["registered"] else preview.outlines(manifest)
        )

    @extend_schema(request=EditsSerializer, responses={201: RevisionSerializer})
    @action(detail=True, methods=["post"], parser_classes=[parsers.JSONParser])
    def revisions(self, request: Request, **_: Any) -> Response:
        """Save a new version and queue its run. An implausible size answers 409 with a question."""
        session, sent = self.get_object(), validated(EditsSerializer, request.data)
        revision = revisions.revise(
            user=request.user, session=session, edits=sent["edits"], confirmed=sent["confirmed"]
        )
        return Response(RevisionSerializer(revision).data, 201)
