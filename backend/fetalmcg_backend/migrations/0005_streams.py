import uuid

import django.db.models.deletion
import django.utils.timezone
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("fetalmcg", "0004_append_only_audit"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Stream",
            fields=[
                ("id", models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False)),
                ("subject", models.CharField(max_length=64)),
                ("manifest", models.JSONField()),
                ("header", models.JSONField()),
                ("settings", models.JSONField(help_text="For the run that follows")),
                (
                    "tracker",
                    models.BinaryField(
                        default=bytes, help_text="The monitor's state, which any web process can take up"
                    ),
                ),
                ("state", models.CharField(default="calibrating", max_length=16)),
                ("samples", models.BigIntegerField(default=0)),
                ("beats_s", models.JSONField(default=list, help_text="Of each heart, once it has ended")),
                ("created", models.DateTimeField(auto_now_add=True)),
                ("heard", models.DateTimeField(default=django.utils.timezone.now)),
                ("ended", models.BooleanField(default=False)),
                (
                    "session",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.CASCADE, related_name="+", to="fetalmcg.session"
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="streams", to="fetalmcg.site"
                    ),
                ),
                (
                    "upload",
                    models.OneToOneField(
                        help_text="Its other files",
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="fetalmcg.upload",
                    ),
                ),
                (
                    "user",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to=settings.AUTH_USER_MODEL
                    ),
                ),
            ],
            options={
                "ordering": ["-created"],
            },
        ),
        migrations.CreateModel(
            name="Block",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("first", models.BigIntegerField()),
                ("content", models.BinaryField(help_text="Little-endian float32, each sample's channels together")),
                ("update", models.JSONField(help_text="What the monitor made of it")),
                (
                    "stream",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="blocks",
                        to="fetalmcg.stream",
                    ),
                ),
            ],
            options={
                "ordering": ["first"],
                "constraints": [models.UniqueConstraint(fields=("stream", "first"), name="block_stored_once")],
            },
        ),
    ]
