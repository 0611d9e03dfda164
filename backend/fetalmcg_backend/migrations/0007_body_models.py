from typing import Any

from django.db import migrations, models


def name_the_model(apps: Any, _: Any) -> None:
    """Every vector that a run gave until now came from the thesis's conductors."""
    apps.get_model("fetalmcg", "Metric").objects.exclude(method="").exclude(observation__run=None).update(
        model="thesis"
    )


class Migration(migrations.Migration):
    dependencies = [
        ("fetalmcg", "0006_doubtful_hearts"),
    ]

    operations = [
        migrations.AddField(
            model_name="metric",
            name="model",
            field=models.CharField(blank=True, help_text="The model of the body, if it is known", max_length=48),
        ),
        migrations.AddField(
            model_name="site",
            name="conductivities",
            field=models.JSONField(default=dict, help_text="In S/m, where this site sets its own"),
        ),
        migrations.RunPython(name_the_model, migrations.RunPython.noop),
    ]
