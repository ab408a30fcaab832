import { keepKey } from "../api.js";
import { h } from "../dom.js";
import { card, field, form, notice } from "../parts/widgets.js";

/** `refusal` is why the current key was refused. */
export function signInPage(refusal, retry) {
  const input = h("input", {
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "current-password",
  });
  const lasting = h("input", { type: "checkbox" });
  const signIn = () => {
    keepKey(input.value.trim(), lasting.checked);
    return retry();
  };
  return h(
    "div.narrow",
    h("h1", "Sign in"),
    card(
      null,
      h(
        "p",
        "This Forerun needs a key. Its operator makes one with ",
        h("code", "forerun keys create NAME --scope admin"),
        ". A ",
        h("code", "read"),
        " key can look, but not import or train.",
      ),
      refusal && notice("error", refusal.replace(/ Send it as .*/, "")),
      form(
        field("Key", input),
        "Sign in",
        signIn,
        h("label.check", lasting, "Stay signed in on this device"),
      ),
    ),
  );
}
