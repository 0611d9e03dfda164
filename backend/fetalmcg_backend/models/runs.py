"""One analysis of a session, and the numbers that it adds to the norms."""

import uuid
from typing import ClassVar

from django.db import models

from fetalmcg.settings import STAGES
from fetalmcg_backend.models.sessions import Fetus, Session
from fetalmcg_backend.models.sites import SiteScoped


class Run(models.Model):
    """This row, not the broker, says what state a run is in. A message only wakes a worker."""

    SITE: ClassVar = "session__site"

    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        SUCCEEDED = "succeeded"
        FAILED = "failed"

    class Queue(models.TextChoices):
        INGEST = "ingest"
        BULK = "bulk"

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    session = models.ForeignKey(Session, models.CASCADE, related_name="runs")
    settings = models.JSONField(help_text="Every choice, the seed among them")
    manifest = models.JSONField(help_text="The session's description when the run was asked for")
    input_sha256 = models.CharField(max_length=64)
    code_version = models.CharField(max_length=64, blank=True)

    status = models.CharField(max_length=16, choices=Status, default=Status.QUEUED)
    stage = models.CharField(max_length=32, blank=True)
    queue = models.CharField(max_length=16, choices=Queue, default=Queue.INGEST)
    attempts = models.PositiveSmallIntegerField(default=0, help_text="Also names the claim of the worker that has it")
    created = models.DateTimeField(auto_now_add=True)
    sent = models.DateTimeField(null=True)
    started = models.DateTimeField(null=True)
    heartbeat = models.DateTimeField(null=True)
    finished = models.DateTimeField(null=True)

    error = models.TextField(blank=True)
    result = models.JSONField(null=True)
    summary = models.JSONField(default=list, help_text="The few numbers of each fetus that a list shows")
    evidence = models.FileField(max_length=200, blank=True)

    objects = SiteScoped.as_manager()

    class Meta:
        ordering = ["-created"]
        indexes = [models.Index(fields=["status"], condition=models.Q(finished=None), name="unfinished_runs")]

    def __str__(self) -> str:
        return f"Run {self.id}"

    @property
    def active(self) -> bool:
        return self.status in (Run.Status.QUEUED, Run.Status.RUNNING)

    @property
    def stage_title(self) -> str:
        return next((title for stage, title in STAGES.items() if stage == self.stage), "Starting")

    @property
    def percent_done(self) -> int:
        stages = ["", *STAGES]
        return 100 * (stages.index(self.stage) if self.stage in stages else 0) // len(stages)


class Metric(models.Model):
    SITE: ClassVar = "fetus__session__site"

    run = models.ForeignKey(Run, models.CASCADE, related_name="metrics")
    fetus = models.ForeignKey(Fetus, models.CASCADE, related_name="metrics")
    name = models.CharField(max_length=32)
    method = models.CharField(max_length=16, blank=True, help_text="The estimator, for a metric of the vector")
    value = models.FloatField()
    passed = models.BooleanField(help_text="Whether it passed the automatic quality checks")
    counts = models.BooleanField(
        default=False, help_text="Whether it is in the norms: passed, and of the visit's chosen run"
    )

    objects = SiteScoped.as_manager()

    class Meta:
        indexes = [models.Index(fields=["name", "method"], condition=models.Q(counts=True), name="counted_metrics")]
        constraints = [models.UniqueConstraint(fields=["run", "fetus", "name", "method"], name="metric_stored_once")]

    def __str__(self) -> str:
        return f"{self.name} = {self.value:g}"
