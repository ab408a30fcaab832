// Building elements. Text only ever becomes a text node, so no name can be read as markup.

const kept = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `tag` may carry classes, as in "p.muted". A function is a listener, as in `onclick`. */
export function h(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  if (classes.length) node.className = classes.join(" ");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [attribute, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(attribute.slice(2), value);
    else if (value === true) node.setAttribute(attribute, "");
    else if (value !== false && value != null) node.setAttribute(attribute, value);
  }
  node.append(...kept(children));
  return node;
}

const FOCUSABLE = "a, button, input, select, summary, [tabindex]";

/** Replace what `parent` holds, unless it would look the same. Keyboard focus is kept. */
export function fill(parent, ...children) {
  const [before, after] = [[...parent.childNodes], kept(children)];
  const same = (child, n) =>
    child instanceof Node ? child.isEqualNode(before[n]) : child === before[n].nodeValue;
  if (after.length === before.length && after.every(same)) return parent;
  const place = [...parent.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement);
  parent.replaceChildren(...after);
  if (place >= 0) parent.querySelectorAll(FOCUSABLE)[place]?.focus({ preventScroll: true });
  return parent;
}
