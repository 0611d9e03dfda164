from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("fetalmcg", "0005_streams"),
    ]

    operations = [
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
                    ("doubtful", "The heart or its beats are in doubt"),
                    ("arrhythmia", "A control with a sustained arrhythmia"),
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
    ]
