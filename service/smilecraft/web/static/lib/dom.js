// Building elements. A string always becomes a text node, so no name or message can turn into markup.

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `el("p.hint", {id: "x", onclick}, ...children)`. The attributes can be left out, and empty children are. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  return furnish(node, children);
}

/** Like `el`, for the parts of a drawing. */
export const svg = (tag, ...children) =>
  furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), children);

function furnish(node, children) {
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...present(children));
  return node;
}

export const link = (href, ...children) => el("a", { href }, children);

/** The API's messages and descriptions put names between backticks. */
export const prose = (text = "") =>
  text.split("`").map((part, index) => (index % 2 ? el("code", part) : part));
