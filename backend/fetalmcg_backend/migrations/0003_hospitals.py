import uuid

import django.db.models.deletion
import django.db.models.functions.datetime
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("fetalmcg", "0002_cache_and_frozen_releases"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="AuditEvent",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "actor",
                    models.CharField(
                        blank=True, help_text="A user's name; empty for the server itself", max_length=150
                    ),
                ),
                (
                    "action",
                    models.CharField(
                        choices=[
                            ("upload", "Upload"),
                            ("view", "View"),
                            ("download", "Download"),
                            ("edit", "Edit"),
                            ("delete", "Delete"),
                        ],
                        max_length=16,
                    ),
                ),
                ("kind", models.CharField(max_length=32)),
                ("target", models.CharField(max_length=150)),
                ("detail", models.CharField(blank=True, max_length=300)),
                ("created", models.DateTimeField(db_default=django.db.models.functions.datetime.Now())),
            ],
            options={
                "ordering": ["-created", "-id"],
            },
        ),
        migrations.CreateModel(
            name="Invitation",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "role",
                    models.CharField(
                        choices=[("viewer", "Viewer"), ("researcher", "Researcher"), ("manager", "Manager")],
                        max_length=16,
                    ),
                ),
                (
                    "invitee",
                    models.CharField(
                        help_text="A name to know it by, or an e-mail address to send it to", max_length=254
                    ),
                ),
                ("digest", models.CharField(help_text="Of the link's secret", max_length=64, unique=True)),
                ("expires", models.DateTimeField()),
            ],
            options={
                "ordering": ["expires"],
            },
        ),
        migrations.CreateModel(
            name="Leftover",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("path", models.CharField(max_length=200)),
                ("due", models.DateTimeField(db_index=True)),
            ],
        ),
        migrations.CreateModel(
            name="Pulse",
            fields=[
                ("name", models.CharField(max_length=200, primary_key=True, serialize=False)),
                ("role", models.CharField(max_length=16)),
                ("seen", models.DateTimeField()),
            ],
        ),
        migrations.CreateModel(
            name="Upload",
            fields=[
                ("id", models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False)),
                ("length", models.BigIntegerField()),
                ("offset", models.BigIntegerField(default=0)),
                ("parts", models.JSONField(default=list, help_text="The name and size of each")),
                ("resume_key", models.CharField(blank=True, help_text="Lets a client find it again", max_length=64)),
                ("expires", models.DateTimeField()),
            ],
        ),
        migrations.CreateModel(
            name="Withdrawal",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("created", models.DateTimeField(auto_now_add=True)),
            ],
        ),
        migrations.AddField(
            model_name="run",
            name="staged_error",
            field=models.CharField(blank=True, help_text="The file of a reason that quotes the upload", max_length=200),
        ),
        migrations.AddField(
            model_name="session",
            name="clean_sha256",
            field=models.CharField(blank=True, help_text="Of the clean copy", max_length=64),
        ),
        migrations.AddField(
            model_name="session",
            name="staged_until",
            field=models.DateTimeField(help_text="When an upload with no clean copy will be deleted", null=True),
        ),
        migrations.AddField(
            model_name="site",
            name="pooled",
            field=models.BooleanField(default=False, help_text="Whether other sites may see aggregates of its data"),
        ),
        migrations.AlterField(
            model_name="run",
            name="outcome",
            field=models.CharField(
                choices=[
                    ("pending", "Not analysed yet"),
                    ("failed", "Could not be analysed"),
                    ("cancelled", "Cancelled"),
                    ("replaced", "Replaced by another upload of the visit"),
                    ("no_beats", "No fetal beats found"),
                    ("rhythm_only", "Rhythm only: no anatomy or sensor positions"),
                    ("movement", "Lost to movement"),
                    ("registration", "Lost to registration"),
                    ("fit", "Lost to a poor fit"),
                    ("rejected", "Rejected by a researcher"),
                    ("included", "Included"),
                ],
                default="pending",
                max_length=16,
            ),
        ),
        migrations.AlterField(
            model_name="run",
            name="status",
            field=models.CharField(
                choices=[
                    ("queued", "Queued"),
                    ("running", "Running"),
                    ("succeeded", "Succeeded"),
                    ("failed", "Failed"),
                    ("cancelled", "Cancelled"),
                ],
                default="queued",
                max_length=16,
            ),
        ),
        migrations.AlterField(
            model_name="session",
            name="archive",
            field=models.FileField(
                help_text="A zip: the clean copy, or until there is one the upload", max_length=200, upload_to=""
            ),
        ),
        migrations.AlterField(
            model_name="session",
            name="archive_sha256",
            field=models.CharField(help_text="Of the upload", max_length=64),
        ),
        migrations.AddIndex(
            model_name="run",
            index=models.Index(fields=["started"], name="fetalmcg_ru_started_52f48e_idx"),
        ),
        migrations.AddIndex(
            model_name="session",
            index=models.Index(
                condition=models.Q(("staged_until", None), _negated=True),
                fields=["staged_until"],
                name="staged_sessions",
            ),
        ),
        migrations.AddField(
            model_name="auditevent",
            name="site",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="audit_events",
                to="fetalmcg.site",
            ),
        ),
        migrations.AddField(
            model_name="invitation",
            name="author",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="+", to=settings.AUTH_USER_MODEL
            ),
        ),
        migrations.AddField(
            model_name="invitation",
            name="site",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="invitations", to="fetalmcg.site"
            ),
        ),
        migrations.AddField(
            model_name="upload",
            name="session",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.CASCADE, related_name="+", to="fetalmcg.session"
            ),
        ),
        migrations.AddField(
            model_name="upload",
            name="site",
            field=models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name="+", to="fetalmcg.site"),
        ),
        migrations.AddField(
            model_name="upload",
            name="user",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="+", to=settings.AUTH_USER_MODEL
            ),
        ),
        migrations.AddField(
            model_name="withdrawal",
            name="release",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT, related_name="withdrawals", to="fetalmcg.release"
            ),
        ),
        migrations.AddIndex(
            model_name="auditevent",
            index=models.Index(fields=["site", "-created"], name="fetalmcg_au_site_id_081373_idx"),
        ),
    ]
