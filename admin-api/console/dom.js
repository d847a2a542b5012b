// Builds elements. A string only ever becomes a text node, so nothing that the server sends is read as markup.

/** @typedef {Node | string | number | null | undefined | false} Child */
/** @typedef {Child | Child[]} Content */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => void)>} Attributes */

/**
 * A function among the attributes listens for the event that it is named after, as in `onclick`.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Content[]} content
 */
export function element(tag, attributes = {}, ...content) {
  return furnish(document.createElement(tag), attributes, content);
}

/** @param {keyof SVGElementTagNameMap} tag @param {Attributes} attributes @param {Content[]} content */
export function shape(tag, attributes = {}, ...content) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, content);
}

/** @param {string} className @param {Content[]} content */
export const box = (className, ...content) => element("div", { class: className }, ...content);

/** @param {string} className @param {Content[]} content */
export const span = (className, ...content) => element("span", { class: className }, ...content);

/**
 * Replaces what an element holds, unless it is the same already or the user has selected some of it.
 * @param {Element} parent
 * @param {Content[]} content
 */
export function fill(parent, ...content) {
  const [fresh, old] = [nodes(content), parent.childNodes];
  const isSame = fresh.length === old.length && fresh.every((node, index) => node.isEqualNode(old[index]));
  if (!isSame && !isSelected(parent)) parent.replaceChildren(...fresh);
}

/** Reading the selection lays the page out, so a redraw reads it once. @type {Range | null | undefined} */
let selected;

/** @param {Node} node */
export function isSelected(node) {
  if (selected === undefined) {
    const selection = getSelection();
    selected = selection?.type === "Range" && !selection.isCollapsed ? selection.getRangeAt(0) : null;
    queueMicrotask(() => (selected = undefined));
  }
  return selected?.intersectsNode(node) ?? false;
}

/** @template {Element} Made @param {Made} made @param {Attributes} attributes @param {Content[]} content */
function furnish(made, attributes, content) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made.addEventListener(name.slice("on".length), value);
    else if (isPresent(value)) made.setAttribute(name, value === true ? "" : String(value));
  }
  made.append(...nodes(content));
  return made;
}

/** @param {Content[]} content */
function nodes(content) {
  const children = content.flat().filter(isPresent);
  return children.map((child) => (child instanceof Node ? child : document.createTextNode(String(child))));
}

/** @param {unknown} value */
function isPresent(value) {
  return value !== null && value !== undefined && value !== false;
}
