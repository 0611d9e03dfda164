import os

from django.core.wsgi import get_wsgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "fetalmcg_deploy.settings")
application = get_wsgi_application()
