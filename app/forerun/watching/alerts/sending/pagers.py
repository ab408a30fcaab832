"""Giving PagerDuty, Opsgenie, Jira Service Management and Splunk On-Call one key for each alert.

With that key a repeat joins the open incident, and the alert's end closes it and pages no one.
`service` is always one of Apprise's plugins, made for a single message.
"""

from typing import Any

import httpx

from forerun.watching.alerts.schemas import Alert

# For each of Apprise's plugins, its attribute that holds the key.
_KEYS = {
    "NotifyPagerDuty": "dedup",
    "NotifyOpsgenie": "alias",
    "NotifyJira": "alias",
    "NotifySplunk": "entity_id",
}


def key_of(alert: Alert) -> str:
    """The start is part of it, since another Forerun, or a restored store, has the same ids."""
    return f"forerun-{alert.id}-{''.join(filter(str.isdigit, alert.started))}"


def is_pager(service: Any) -> bool:
    return type(service).__name__ in _KEYS


def prepare(service: Any, key: str, firing: bool) -> str:
    """Set the key and the action. Returns the type of notification to send."""
    plugin = type(service).__name__
    setattr(service, _KEYS[plugin], key)
    if plugin == "NotifyPagerDuty":
        service.action = "trigger" if firing else "resolve"
    elif plugin == "NotifySplunk":
        # Apprise sends a warning as WARNING, which opens an incident only in some accounts.
        service.action = service.action if firing else "recovery"
        return "failure" if firing else "success"
    return "warning" if firing else "success"


def closing_address(service: Any, key: str) -> str | None:
    """Where Opsgenie and Jira close an alert by its alias. None for the other pagers.

    Apprise would close it by an id that it remembers, which another worker does not have.
    """
    from apprise.plugins import jira, opsgenie

    addresses: dict[type, dict[str, str]] = {
        opsgenie.NotifyOpsgenie: opsgenie.OPSGENIE_API_LOOKUP,
        jira.NotifyJira: jira.JIRA_API_LOOKUP,
    }
    by_region = addresses.get(type(service))
    return f"{by_region[service.region_name]}/{key}/close" if by_region else None


def close(service: Any, address: str, note: str, timeout: float) -> str | None:
    """What went wrong, if anything."""
    try:
        reply = httpx.post(
            address,
            params={"identifierType": "alias"},
            headers={"Authorization": f"GenieKey {service.apikey}"},
            json={"source": service.app_desc, "note": note},
            timeout=timeout,
            verify=service.verify_certificate,
        )
    except httpx.HTTPError as error:
        return f"The channel could not be reached: {type(error).__name__}."
    return None if reply.is_success else f"The channel answered {reply.status_code}."
