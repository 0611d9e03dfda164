"""A recording that is still being made."""

import uuid
from typing import ClassVar

from django.conf import settings
from django.db import models
from django.utils import timezone

from fetalmcg_backend.models.sessions import Session
from fetalmcg_backend.models.sites import Site, SiteScoped
from fetalmcg_backend.models.transfers import Upload

STALL_S = 3


class Stream(models.Model):
    SITE: ClassVar = "site"

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    site = models.ForeignKey(Site, models.PROTECT, related_name="streams")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    upload = models.OneToOneField(Upload, models.SET_NULL, null=True, related_name="+", help_text="Its other files")
    subject = models.CharField(max_length=64)
    manifest = models.JSONField()
    header = models.JSONField()
    settings = models.JSONField(help_text="For the run that follows")
    tracker = models.BinaryField(default=bytes, help_text="The monitor's state, which any web process can take up")
    state = models.CharField(max_length=16, default="calibrating")
    samples = models.BigIntegerField(default=0)
    beats_s = models.JSONField(default=list, help_text="Of each heart, once it has ended")
    created = models.DateTimeField(auto_now_add=True)
    heard = models.DateTimeField(default=timezone.now)
    ended = models.BooleanField(default=False)
    session = models.ForeignKey(Session, models.CASCADE, null=True, related_name="+")

    objects = SiteScoped.as_manager()

    class Meta:
        ordering = ["-created"]

    def __str__(self) -> str:
        return f"Stream of {self.subject}"

    @property
    def silent_s(self) -> float:
        return max(0.0, round((timezone.now() - self.heard).total_seconds(), 1))

    @property
    def status(self) -> str:
        return "ended" if self.ended else "stalled" if self.silent_s > STALL_S else self.state


class Block(models.Model):
    """In the database, so that a block and the monitor's step over it are one transaction."""

    stream = models.ForeignKey(Stream, models.CASCADE, related_name="blocks", db_index=False)
    first = models.BigIntegerField()
    content = models.BinaryField(help_text="Little-endian float32, each sample's channels together")
    update = models.JSONField(help_text="What the monitor made of it")

    class Meta:
        ordering = ["first"]
        constraints = [models.UniqueConstraint(fields=["stream", "first"], name="block_stored_once")]

    def __str__(self) -> str:
        return f"Block from sample {self.first}"
