"""The `fetalmcg-server` command, and `manage.py`."""

import argparse
import os
import sys
from collections.abc import Sequence

from fetalmcg_deploy.locations import Locations
from fetalmcg_deploy.processes import StartupError


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    options = _parser().parse_args(arguments[:1] if arguments[:1] == ["manage"] else arguments)
    options.arguments = arguments[1:]
    locations = Locations.from_environment()
    os.environ["FETALMCG_DATA_DIR"] = str(locations.data)
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "fetalmcg_deploy.settings")
    try:
        options.run(options, locations)
    except StartupError as error:
        print(f"fetalmcg-server: {error}", file=sys.stderr)
        return 2
    except PermissionError as error:
        print(f"fetalmcg-server: {error.filename} is closed to you. Set FETALMCG_DATA_DIR.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 0 if options.command == "serve" else 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="fetalmcg-server", description="Run and administer a fetalmcg server.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    serve = commands.add_parser("serve", help="start the database, the broker, the web server and a worker")
    serve.set_defaults(run=_serve)
    serve.add_argument("--port", type=int, default=8000, choices=range(1, 65536), metavar="N")
    serve.add_argument("--no-demo", action="store_true", help="do not queue the simulated study")

    add_user = commands.add_parser("add-user", help="give a user a role at a site, and print an API token")
    add_user.set_defaults(run=_add_user)
    add_user.add_argument("name", metavar="NAME")
    add_user.add_argument("--site", required=True, metavar="CODE", help="made if it is new")
    add_user.add_argument("--role", required=True, choices=["viewer", "researcher", "manager"])

    commands.add_parser("manage", help="any Django command, as manage.py runs it").set_defaults(run=_manage)
    return parser


def _serve(options: argparse.Namespace, locations: Locations) -> None:
    from fetalmcg_deploy.server import serve

    serve(locations, options.port, demo=not options.no_demo)


def _add_user(options: argparse.Namespace, locations: Locations) -> None:
    from django.core.exceptions import ValidationError

    from fetalmcg_deploy.embedded import services
    from fetalmcg_deploy.server import migrate

    with services(locations, redis=False):
        migrate()

        from fetalmcg_backend.models import Role
        from fetalmcg_backend.services import accounts

        try:
            user, password = accounts.add_user(name=options.name, site_code=options.site, role=Role(options.role))
        except ValidationError as error:
            field, (message, *_) = next(iter(error.message_dict.items()))
            raise StartupError(f"{'--site' if field == 'code' else 'NAME'}: {message}") from None
        print(f"{user} is a {options.role} at {options.site}.")
        if password:
            print(f"Password, shown only this once: {password}")
        print("API token, shown only this once:", accounts.issue_token(user=user), sep="\n")


def _manage(options: argparse.Namespace, locations: Locations) -> None:
    from django.core.management import execute_from_command_line

    from fetalmcg_deploy.embedded import services

    with services(locations):
        execute_from_command_line(["manage.py", *options.arguments])


if __name__ == "__main__":
    sys.exit(main())
