"""Posts each alarm's notice, in order, until it is accepted."""

import os

from edge.errors import EdgewattError
from edge.interfaces.centre import ControlCentre
from edge.interfaces.posting import http_client, post
from edge.interfaces.retrying import Works, keep_trying
from edge.site.integrations import Webhook
from edge.site.url import check_url


async def serve(centre: ControlCentre, settings: Webhook) -> None:
    async def attempt(works: Works) -> None:
        url, headers = _url(settings), {"Content-Type": "application/json", **_authorization(settings)}
        async with http_client(settings.timeout, settings.ca_file) as client:
            while True:
                while notice := await centre.outbox.next("webhook"):
                    body = notice.model_dump_json().encode()
                    await post(client, url, body, headers | {"Idempotency-Key": notice.id})
                    centre.outbox.delivered("webhook", notice)
                    works()
                works()
                await centre.next_cycle()

    await keep_trying(centre.runtime.journal, "the webhook", attempt)


def _url(settings: Webhook) -> str:
    try:
        return settings.url or check_url(os.environ.get(settings.url_env or "", "").strip())
    except ValueError:
        raise EdgewattError(
            f"url_env: {settings.url_env} holds no web address. Set it for this process."
        ) from None


def _authorization(settings: Webhook) -> dict[str, str]:
    if settings.token_env is None:
        return {}
    token = os.environ.get(settings.token_env, "").strip()
    if not (token and token.isascii() and token.isprintable()):
        raise EdgewattError(f"token_env: {settings.token_env} holds no token. Set it for this process.")
    return {"Authorization": f"Bearer {token}"}
