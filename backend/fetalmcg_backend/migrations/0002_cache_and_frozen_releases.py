from typing import Any

from django.core.management import call_command
from django.db import migrations

FREEZE = """
CREATE FUNCTION fetalmcg_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'rows of % never change', TG_TABLE_NAME;
END $$;
CREATE TRIGGER frozen BEFORE UPDATE OR DELETE ON fetalmcg_release FOR EACH ROW EXECUTE FUNCTION fetalmcg_refuse_change();
"""


def create_cache(apps: Any, schema_editor: Any) -> None:
    call_command("createcachetable", database=schema_editor.connection.alias)


class Migration(migrations.Migration):
    dependencies = [("fetalmcg", "0001_initial")]
    operations = [
        migrations.RunPython(create_cache, migrations.RunPython.noop),
        migrations.RunSQL([FREEZE], "DROP FUNCTION fetalmcg_refuse_change CASCADE"),
    ]
