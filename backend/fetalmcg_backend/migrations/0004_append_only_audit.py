from django.db import migrations

GUARD = """
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON fetalmcg_auditevent FOR EACH ROW EXECUTE FUNCTION fetalmcg_refuse_change();
CREATE TRIGGER never_emptied BEFORE TRUNCATE ON fetalmcg_auditevent EXECUTE FUNCTION fetalmcg_refuse_change();
"""
UNGUARD = "DROP TRIGGER append_only ON fetalmcg_auditevent; DROP TRIGGER never_emptied ON fetalmcg_auditevent"


class Migration(migrations.Migration):
    dependencies = [("fetalmcg", "0003_hospitals")]
    operations = [migrations.RunSQL([GUARD], UNGUARD)]
