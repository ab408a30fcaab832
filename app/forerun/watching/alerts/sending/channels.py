"""Sending a message to a chat, a mailbox or a pager through Apprise.

A channel's URL holds its credentials. So only its name is stored, and none of Apprise's own words
are passed on.
"""

import html
import re
from typing import TYPE_CHECKING

from forerun.watching.alerts.sending import pagers
from forerun.watching.alerts.sending.messages import Message

if TYPE_CHECKING:
    from apprise import Apprise, NotifyBase


def is_pager(url: str) -> bool:
    """Whether it keeps an incident for each alert, and so gets each in a message of its own."""
    return pagers.is_pager(_sender(url)[0])


def _sender(url: str) -> "Apprise":
    from apprise import Apprise, AppriseAsset

    # With no images, a receiver is not made to fetch Apprise's logo from the internet.
    asset = AppriseAsset(
        app_id="Forerun", app_desc="Forerun", app_url="", image_url_mask="", image_url_logo=""
    )
    return Apprise(url, asset=asset)


def send(url: str, message: Message, key: str, timeout: float) -> str | None:
    """What went wrong, if anything. It blocks for up to `timeout` seconds.

    `key` names the alert to a pager.
    """
    sender = _sender(url)
    body, markup = _body(message, sender[0])
    tone: str = message.tone
    if pagers.is_pager(sender[0]):
        if tone != "warning" and (address := pagers.closing_address(sender[0], key)):
            return pagers.close(sender[0], address, body, timeout)
        tone = pagers.prepare(sender[0], key, firing=tone == "warning")
    with sender.notify(body, message.title, tone, body_format=markup, timeout=timeout) as result:
        if result:
            return None
        if result.timeout_count:
            return f"The channel did not answer within {timeout:g} s."
        status = re.search(r"error=([1-5]\d\d)\b", " ".join(map(str, result.logs())))
    if status:
        return f"The channel answered {status[1]}."
    return (
        "The channel could not be reached, or refused the message. To see why, run "
        "`apprise -vv -b test URL` with its URL."
    )


def _body(message: Message, service: "NotifyBase") -> tuple[str, str]:
    """The body and its markup. Apprise would escape a link along with the text, and break it."""
    from apprise.conversion import text_to_markdown

    formats, link = service.notify_format, message.link
    markup = formats[0] if isinstance(formats, tuple) else formats
    if markup == "html":
        anchors = [f'<a href="{html.escape(link)}">{html.escape(link)}</a>'] if link else []
        return "<br />\n".join([*map(html.escape, message.lines), *anchors]), "html"
    if formats == "markdown":
        links = [f"[Open in Forerun]({link})"] if link else []
        return "\n\n".join([*map(text_to_markdown, message.lines), *links]), "markdown"
    return "\n".join([*message.lines, *([link] if link else [])]), "text"
