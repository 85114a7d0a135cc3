"""`edgewatt token`."""

import argparse
from pathlib import Path
from typing import Any

from edge.cli.command import Command, add_json, add_site
from edge.cli.output import note, print_json, print_table
from edge.errors import InputError

_RELOAD = "A running site takes this over at its next reload: `systemctl reload edgewatt`, or SIGHUP."


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("name", nargs="?", metavar="NAME", help="who it is for; with none, list the tokens")
    parser.add_argument("--right", choices=("read", "write", "admin"), help="what it may do (default: read)")
    parser.add_argument("--device", action="append", metavar="NAME", help="limit it to this; may be repeated")
    parser.add_argument("--revoke", action="store_true", help="remove it")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    from edge.interfaces.rights import hash_of, new_secret
    from edge.site.yaml_document import read_yaml

    path, name = arguments.site, arguments.name
    if name is None:
        if arguments.right or arguments.device or arguments.revoke:
            raise InputError("NAME is missing. Say who the token is for: edgewatt token site.yaml phone")
        _list(path, arguments.json)
        return 0
    # Not loaded as a site: one that listens beyond loopback is valid only once it has a token.
    document = read_yaml(path).data
    exists = (
        isinstance(document, dict) and isinstance(tokens := document.get("tokens"), dict) and name in tokens
    )
    if arguments.revoke != exists:
        problem = (
            "exists already. Revoke it first, or use another name" if exists else "is no token. List them"
        )
        raise InputError(f"{path}: {name!r} {problem}.")
    secret = None if arguments.revoke else new_secret()
    keys = {"hash": hash_of(secret or ""), "right": arguments.right or "read"}
    keys |= {"devices": arguments.device} if arguments.device else {}
    _write(path, name, keys if secret else None)
    if arguments.json:
        print_json({"name": name, "token": secret})
    elif secret:
        print(secret)
    note(f"{path} keeps only its hash, so copy it now. {_RELOAD}" if secret else f"Revoked. {_RELOAD}")
    return 0


def _write(path: Path, name: str, keys: dict[str, Any] | None) -> None:
    from edge.interfaces.site_file import Draft
    from edge.site.loader import load_site

    draft = Draft(path, "tokens", name, keys, load_site)
    try:
        draft.commit()
    finally:
        draft.discard()


def _list(path: Path, as_json: bool) -> None:
    from edge.site.loader import load_site

    tokens = load_site(path).tokens.items()
    if as_json:
        print_json(
            {"tokens": [{"name": n, "right": each.right, "devices": each.devices} for n, each in tokens]}
        )
    else:
        rows = ([name, each.right, ", ".join(each.devices or ["all"])] for name, each in tokens)
        print_table(["token", "right", "devices"], rows, text_columns=3)


TOKEN = Command(
    "make, list or revoke tokens for the page and the API",
    "edgewatt token site.yaml phone --right write --device car",
    _configure,
    _run,
)
