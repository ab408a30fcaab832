"""What a change to the OpenAPI document would break for a client of the old one."""

_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaks(old, new):
    """A request that the old document allows must still be allowed, and mean the same. A reply must
    still have each field, and hold nothing of a new kind in it."""
    return list(_Comparison(old, new).routes())


class _Comparison:
    def __init__(self, old, new):
        self.old, self.new = old, new

    def routes(self):
        for path, methods in self.old["paths"].items():
            for method, before in methods.items():
                place, after = (
                    f"{method.upper()} {path}",
                    self.new["paths"].get(path, {}).get(method),
                )
                if after is None:
                    yield f"{place} is gone"
                    continue
                if after.get("x-scope") not in (before.get("x-scope"), None):
                    yield f"{place} needs another scope"
                yield from self.schema(place, _parameters(before), _parameters(after), sent=True)
                yield from self.content(
                    place, before.get("requestBody"), after.get("requestBody"), True
                )
                for status, reply in before["responses"].items():
                    if status not in after["responses"]:
                        yield f"{place} no longer answers {status}"
                    else:
                        yield from self.content(
                            f"{place} {status}", reply, after["responses"][status], False
                        )

    def content(self, place, before, after, sent):
        if (after or {}).get("required") and not (before or {}).get("required"):
            yield f"{place} now needs a body"
        for kind, media in (before or {}).get("content", {}).items():
            if kind not in (after or {}).get("content", {}):
                yield f"{place} has lost {kind}"
            else:
                yield from self.schema(
                    place, media["schema"], after["content"][kind]["schema"], sent
                )

    def schema(self, place, before, after, sent):
        if sent and "default" in before and before["default"] != after.get("default"):
            yield f"{place} has another default"
        olds, news = _forms(before, self.old), _forms(after, self.new)
        # Each old form of a request needs a new one that takes it. For a reply it is the reverse.
        for one in olds if sent else news:
            pairs = [(one, other) if sent else (other, one) for other in (news if sent else olds)]
            yield from min((list(self.form(place, *pair, sent)) for pair in pairs), key=len)

    def form(self, place, before, after, sent):
        narrow, wide = (before, after) if sent else (after, before)
        kinds = (narrow.get("type"), wide.get("type"))
        if kinds[1] is not None and kinds[0] != kinds[1] and kinds != ("integer", "number"):
            yield from [
                f"{place} has changed from {before.get('type')} to {after.get('type')}"
            ] * 99
            return
        if sent:
            tighter = [k for k in _LOWER if k in after and after[k] > before.get(k, -1e300)]
            tighter += [k for k in _UPPER if k in after and after[k] < before.get(k, 1e300)]
            tighter += [
                k for k in ("pattern", "const") if after.get(k, before.get(k)) != before.get(k)
            ]
            if "enum" in after and not set(before.get("enum", [...])) <= set(after["enum"]):
                tighter.append("enum")
            yield from (f"{place} has a narrower {key}" for key in tighter)
        for name in set(wide.get("required", ())) - set(narrow.get("required", ())):
            yield f"{place}.{name} is {'now required' if sent else 'no longer sure to be there'}"
        for name, field in before.get("properties", {}).items():
            if name not in after.get("properties", {}):
                yield f"{place}.{name} is gone"
            else:
                yield from self.schema(f"{place}.{name}", field, after["properties"][name], sent)
        for key in ("items", "additionalProperties"):
            if isinstance(before.get(key), dict) and isinstance(after.get(key), dict):
                yield from self.schema(f"{place}[]", before[key], after[key], sent)


def _parameters(operation):
    listed = operation.get("parameters", ())
    return {
        "properties": {each["name"]: each["schema"] for each in listed},
        "required": [each["name"] for each in listed if each["required"]],
    }


def _forms(schema, document):
    if "$ref" in schema:
        return _forms(
            document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document
        )
    branches = schema.get("anyOf") or schema.get("oneOf")
    return [form for each in branches for form in _forms(each, document)] if branches else [schema]
