"""Live streams: begin one, send its blocks, watch it, and end it as a session."""

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema, extend_schema_field
from rest_framework import mixins, parsers, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from fetalmcg import limits
from fetalmcg.live.header import Header
from fetalmcg_backend.api.downloads import Audited
from fetalmcg_backend.api.fields import ObjectField, SettingsField, validated
from fetalmcg_backend.api.sessions import SessionSerializer
from fetalmcg_backend.models import Stream, Upload
from fetalmcg_backend.services import streams, uploads

_MOST_UPDATES = 100


@extend_schema_field(Header)  # type: ignore[arg-type]
class HeaderField(ObjectField):
    pass


class NewStreamSerializer(serializers.Serializer[None]):
    header = HeaderField()
    upload = serializers.UUIDField(
        required=False, help_text="A held upload: a zip of the session without its recording"
    )
    session = ObjectField(default=dict, help_text="Or, with no other files, the entries of session.json")
    site = serializers.CharField(default="")
    settings = SettingsField(default=dict)


class StreamSerializer(serializers.ModelSerializer[Stream]):
    site = serializers.CharField(source="site.code")
    status = serializers.CharField(help_text="calibrating, searching, following, stalled or ended")
    silent_s = serializers.FloatField(help_text="Since its last block")

    class Meta:
        model = Stream
        fields = ["id", "site", "subject", "status", "samples", "silent_s", "created", "session"]


class WatchSerializer(serializers.Serializer[None]):
    after = serializers.IntegerField(
        required=False, min_value=0, max_value=limits.SAMPLES, help_text="The `samples` of your last answer"
    )


class StreamViewSet(mixins.ListModelMixin, Audited[Stream]):
    queryset = Stream.objects.none()
    serializer_class = StreamSerializer
    parser_classes = [parsers.JSONParser]

    def get_queryset(self) -> QuerySet[Stream]:
        return (
            Stream.objects.visible_to(self.request.user).select_related("site").defer("header", "tracker", "manifest")
        )

    @extend_schema(request=NewStreamSerializer, responses={201: StreamSerializer})
    def create(self, request: Request) -> Response:
        sent = validated(NewStreamSerializer, request.data)
        header = Header.model_validate(sent["header"])
        if "upload" in sent:
            upload = get_object_or_404(Upload.objects.begun_by(request.user), pk=sent["upload"])
        else:
            site = uploads.upload_site(user=request.user, code=sent["site"])
            upload = streams.held_description(user=request.user, site=site, entries=sent["session"])
        stream = streams.begin(user=request.user, upload=upload, header=header, choices=sent["settings"])
        return Response(StreamSerializer(stream).data, 201)

    @extend_schema(parameters=[WatchSerializer], responses=OpenApiTypes.OBJECT)
    def retrieve(self, request: Request, **_: Any) -> Response:
        """With `after`, the monitor's `updates` since then; without, every heart's `beats_s` so far."""
        stream, after = self.get_object(), validated(WatchSerializer, request.query_params).get("after")
        if after is None:
            return Response(StreamSerializer(stream).data | {"beats_s": streams.beats(stream)})
        fresh = stream.blocks.filter(first__gte=after, first__lt=stream.samples).reverse()[:_MOST_UPDATES]
        return Response(StreamSerializer(stream).data | {"updates": list(fresh.values_list("update", flat=True))[::-1]})

    @extend_schema(
        request={"application/octet-stream": OpenApiTypes.BINARY},
        responses=OpenApiTypes.OBJECT,
        parameters=[OpenApiParameter("first", int, OpenApiParameter.PATH, description="Its first sample's number")],
    )
    @action(detail=True, methods=["put"], url_path=r"blocks/(?P<first>[0-9]{1,12})")
    def block(self, request: Request, first: str, **_: Any) -> Response:
        """Little-endian float32 in SI units, each sample's channels together. Answers with the monitor's update."""
        stream, content = self.get_object(), request._request.read(limits.REQUEST_BYTES)
        return Response(streams.push(user=request.user, stream=stream, first=int(first), content=content))

    @extend_schema(request=None, responses=SessionSerializer)
    @action(detail=True, methods=["post"])
    def end(self, request: Request, **_: Any) -> Response:
        """Store the recording as an ordinary session, and queue its analysis."""
        return Response(SessionSerializer(streams.end(user=request.user, stream=self.get_object())).data)
